//! What every HTML report shares. A report is one page, with no scripts and no other files.

use maud::{DOCTYPE, Markup, PreEscaped, html};

pub fn document(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body { h1 { (title) } (body) }
        }
    };
    page.into_string() + "\n"
}

/// Takes each term with its meaning.
pub fn terms(terms: &[(&str, &str)]) -> Markup {
    html! { dl { @for (term, meaning) in terms { dt { (term) } dd { (meaning) } } } }
}

const STYLE: &str = "\
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
p, dl { max-width: 48rem; }
h2 { margin-top: 3rem; border-bottom: 2px solid #ccc; }
h3, figcaption p { margin: 0.4rem 0; }
dt { font-weight: 600; }
dd { margin: 0 0 0.4rem 1.5rem; }
figure { margin: 2rem 0; }
svg { display: block; max-width: 100%; height: auto; margin: 1rem 0; }
summary { cursor: pointer; }
.source { color: #555; font-size: 0.9rem; }
.table { overflow-x: auto; margin-top: 0.8rem; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.6rem; text-align: right; }
th { vertical-align: bottom; border-bottom: 1px solid #555; }
td { white-space: nowrap; }
.text { text-align: left; }
tbody tr:nth-child(even) { background: #f3f3f3; }
";
