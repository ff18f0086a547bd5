//! `evaluate --explain`, held against what `evaluate` itself finds.

use std::collections::{BTreeSet, HashMap};
use std::fs;

use atamaraw_research::pages::synthetic::pages;
use atamaraw_research::trace::synthetic::data_set;

use crate::command::Desk;

type Row = HashMap<String, String>;

#[test]
fn a_trace_gets_the_switch_and_the_look_alikes_that_evaluate_finds() {
    let desk = Desk::with(&data_set(30, 2, 0));
    // This profile has no calibration, so it names sets for generated loads too.
    desk.copy_fixture("adaptive-v1", "profile");
    for timing in ["live", "paper"] {
        let line = format!("evaluate traces --profile ./profile --timing {timing}");
        let loads = per_load(&desk, &line);
        let switched = loads.iter().find(|load| !load["switched_to"].is_empty()).unwrap();
        let (name, set) = (&switched["name"], &switched["switched_to"]);
        let page = explain(&desk, &line, name);
        assert!(page.contains(&format!("It switched to set {set},")), "{page}");
        let last = table(&page, "questions").pop().unwrap();
        assert!(last[1].starts_with("site ") && last[2].starts_with("pattern "), "{last:?}");
        assert_eq!([&last[3], &last[5]], [set, "names the set"]);
        let rule = format!("by the rule: the model names set {set}<");
        assert_eq!(page.contains(&rule), timing == "live");

        let plain = loads.iter().filter(|load| load["switched_to"].is_empty());
        let load = plain.max_by_key(|load| alike(&loads, load, "name").len()).unwrap();
        let page = explain(&desk, &line, &load["name"]);
        assert!(page.contains("It did not switch."), "{page}");
        let rows = table(&page, "alike");
        let names = rows.iter().flat_map(|row| row[2].split(", ")).map(String::from);
        assert_eq!(BTreeSet::from_iter(names), alike(&loads, load, "name"));
    }
}

#[test]
fn a_page_gets_its_forecasts_and_the_sites_of_its_path() {
    let (desk, mut pages) = (Desk::new(), pages(3, 0));
    pages.push(pages[0].clone());
    pages[3].site = "<b>twin".into();
    desk.write_pages("pages", &pages);
    let loads = per_load(&desk, "evaluate pages");
    let load = loads.iter().find(|load| load["site"] == "site0000").unwrap();
    let page = explain(&desk, "evaluate pages", "site0000");

    let seconds: f64 = load["defended_seconds"].parse().unwrap();
    assert!(page.contains(&format!("Here it took {seconds:.1} s.")), "{page}");
    let path = table(&page, "path");
    assert!(path.iter().any(|step| step[5].ends_with('%')), "{path:?}");
    assert!(path.last().unwrap()[8].starts_with("Rest, by the rule: "), "{path:?}");
    let sites = table(&page, "alike").into_iter().map(|row| row[0].replace("&lt;b&gt;", "<b>"));
    assert_eq!(BTreeSet::from_iter(sites), alike(&loads, load, "site"));
    assert!(page.contains("&lt;b&gt;twin") && !page.contains("<b>"));
}

#[test]
fn any_profile_is_explained_and_a_load_that_is_not_there_is_refused() {
    let desk = Desk::with(&data_set(2, 1, 0));
    for profile in ["none", "constant", "budget --link 0.05,0.1", "adaptive"] {
        let page = explain(&desk, &format!("evaluate traces --profile {profile}"), "1-0");
        assert!(page.contains("<svg") && !page.contains("NaN"), "{profile}");
        assert_eq!(page.contains("id=\"path\""), profile != "none", "{profile}");
    }
    desk.refuses("evaluate traces --explain 7-7 --out new.html", "no load named \"7-7\"");
    desk.refuses("evaluate traces --explain 1-0 --out absent/new.html", "cannot write");
    desk.refuses("evaluate traces --explain 1-0", "--out");
}

fn explain(desk: &Desk, line: &str, load: &str) -> String {
    desk.run(&format!("{line} --explain {load} --out load.html"));
    fs::read_to_string(desk.path().join("load.html")).unwrap()
}

fn per_load(desk: &Desk, line: &str) -> Vec<Row> {
    desk.run(&format!("{line} --no-starts --per-load loads.csv"));
    let text = fs::read_to_string(desk.path().join("loads.csv")).unwrap();
    let mut lines = text.lines().map(|line| line.split(',').map(String::from));
    let titles = lines.next().unwrap();
    lines.map(|cells| titles.clone().zip(cells).collect()).collect()
}

/// One column of the other loads that have this one's signature.
fn alike(loads: &[Row], load: &Row, column: &str) -> BTreeSet<String> {
    let others = loads.iter().filter(|&it| it != load && it["signature"] == load["signature"]);
    others.map(|other| other[column].clone()).collect()
}

/// The cells of the table with this id.
fn table(page: &str, id: &str) -> Vec<Vec<String>> {
    let within = |text: &str, from: &str, to: &str| {
        let parts = text.split(from).skip(1);
        Vec::from_iter(parts.map(|part| part.split(to).next().unwrap().to_owned()))
    };
    let table = &within(page, &format!("id=\"{id}\""), "</table>")[0];
    let cells = |row: &String| {
        let cells = within(row, "<td", "</td>").into_iter();
        cells.map(|cell| cell.split_once('>').unwrap().1.to_owned()).collect()
    };
    within(table, "<tr>", "</tr>").iter().skip(1).map(cells).collect()
}
