//! `study`, from generated traces to its report.

#![allow(clippy::unwrap_used)]

#[path = "../support/command.rs"]
mod command;
mod folder;
mod results;
#[path = "../support/training.rs"]
mod training;

use std::fs;

use command::Desk;
use serde_json::Value;

/// The two files of a study.
struct Report {
    json: Value,
    html: String,
}

impl Report {
    fn read(desk: &Desk, folder: &str) -> Self {
        let read = |name| fs::read_to_string(desk.path().join(folder).join(name)).unwrap();
        Self { json: serde_json::from_str(&read("study.json")).unwrap(), html: read("report.html") }
    }

    fn experiments(&self) -> Vec<&str> {
        self.json["experiments"].as_object().unwrap().keys().map(String::as_str).collect()
    }

    fn exhibits(&self) -> impl Iterator<Item = &Value> {
        let experiments = self.json["experiments"].as_object().unwrap().values();
        experiments.flat_map(|exhibits| exhibits.as_array().unwrap())
    }

    fn rows(&self, experiment: &str, name: &str) -> &[Value] {
        let exhibits = self.json["experiments"][experiment].as_array().unwrap();
        let exhibit = exhibits.iter().find(|exhibit| exhibit["name"] == name).unwrap();
        exhibit["rows"].as_array().unwrap()
    }

    /// The first row that has every field of `wanted`.
    fn row(&self, experiment: &str, name: &str, wanted: Value) -> &Value {
        let fits = |row: &&Value| wanted.as_object().unwrap().iter().all(|(k, v)| row[k] == *v);
        let found = self.rows(experiment, name).iter().find(fits);
        found.unwrap_or_else(|| panic!("{experiment} has no {wanted}"))
    }

    /// The page is made of inert elements alone, and refers to nothing outside itself.
    fn assert_self_contained(&self) {
        const ELEMENTS: &str = "!DOCTYPE html head meta title style body h1 h2 h3 p br code dl dt \
            dd ol li a figure figcaption details summary div table thead tbody tr th td svg rect \
            line polyline polygon text";
        for tag in self.html.split('<').skip(1).map(|rest| rest.split('>').next().unwrap()) {
            let name = tag.trim_start_matches('/').split([' ', '/']).next().unwrap();
            assert!(ELEMENTS.split(' ').any(|element| element == name), "<{tag}>");
            assert!(!tag.contains("href") || tag.starts_with("a href=\"#"), "<{tag}>");
            assert!(!tag.contains("src=") && !tag.contains(" on"), "<{tag}>");
        }
        assert!(["url(", "@import", "NaN"].iter().all(|text| !self.html.contains(text)));
    }
}
