//! Follows each link of the project's Markdown pages to its file and its heading.
//!
//! Links to other sites are left alone, since no test reaches the network.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{BrokenLink, Event, LinkType, Options, Parser, Tag, TagEnd};

#[test]
fn every_link_in_the_manual_leads_to_a_file_and_a_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = pages_under(root);
    assert!(pages.contains(&root.join("docs/user-guide.md")));
    let mut faults = Vec::new();
    for page in pages {
        faults.extend(dead_links(&page).iter().map(|link| format!("{}: {link}", page.display())));
    }
    assert!(faults.is_empty(), "these links are dead:\n{}", faults.join("\n"));
}

#[test]
fn each_kind_of_dead_link_is_found_and_no_living_one() {
    let folder = tempfile::tempdir().unwrap();
    let other = "# What `web` costs: 1.5 MB\n## Twice\n## Twice\n```sh\n# comment\n```\n";
    fs::write(folder.path().join("other.md"), other).unwrap();
    let page = "# Top
[a](#top) [b](other.md#what-web-costs-15-mb) [c](other.md#twice-1) [d](https://a.test/#x) `[e](no)`
[f](#twice) [g](other.md#comment) [over two
lines](absent.md) ![h](absent.svg) [i][undefined]";
    fs::write(folder.path().join("page.md"), page).unwrap();
    assert_eq!(
        dead_links(&folder.path().join("page.md")),
        ["#twice", "other.md#comment", "absent.md", "absent.svg", "[undefined]"]
    );
}

/// It leaves out hidden folders, builds and symbolic links.
fn pages_under(folder: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_build = name == "target" || entry.path().join("CACHEDIR.TAG").exists();
        if entry.file_type().unwrap().is_dir() && !name.starts_with('.') && !is_build {
            pages.extend(pages_under(&entry.path()));
        } else if name.ends_with(".md") {
            pages.push(entry.path());
        }
    }
    pages
}

fn dead_links(page: &Path) -> Vec<String> {
    let is_dead = |link: &String| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        !target.exists() || !anchor.is_empty() && !anchors(&target).iter().any(|it| it == anchor)
    };
    let text = fs::read_to_string(page).unwrap();
    // A label that is not defined becomes a link to no file. Lone brackets are ordinary text.
    let undefined = |link: BrokenLink| {
        let name = format!("[{}]", link.reference);
        (link.link_type != LinkType::Shortcut).then(|| (name.into(), "".into()))
    };
    let events = Parser::new_with_broken_link_callback(&text, DIALECT, Some(undefined));
    let links = events.filter_map(|event| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => Some(dest_url),
        _ => None,
    });
    links.filter(|link| !link.contains("://")).map(String::from).filter(is_dead).collect()
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let (mut anchors, mut heading) = (Vec::new(), String::new());
    for event in Parser::new_ext(&text, DIALECT) {
        match event {
            Event::Start(Tag::Heading { .. }) => heading.clear(),
            Event::Text(words) | Event::Code(words) => heading.push_str(&words),
            Event::End(TagEnd::Heading(_)) => {
                let mut name = heading.to_lowercase().replace(' ', "-");
                name.retain(|it| it.is_alphanumeric() || "-_".contains(it));
                let numbered = (1..).map(|number| format!("{name}-{number}"));
                let free =
                    [name.clone()].into_iter().chain(numbered).find(|it| !anchors.contains(it));
                anchors.extend(free);
            }
            _ => {}
        }
    }
    anchors
}

const DIALECT: Options = Options::ENABLE_TABLES;
