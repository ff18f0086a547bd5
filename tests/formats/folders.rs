use tempfile::TempDir;

use crate::support::{assert_refused, folder, identities, options_of, read_path, read_with};

fn traces_named(names: &[&str]) -> TempDir {
    folder(&names.iter().map(|name| (name, "0 1\n")).collect::<Vec<_>>())
}

#[test]
fn every_naming_is_read_in_numerical_order() {
    let largest = "18446744073709551615-0";
    let root =
        traces_named(&["10", "9.cell", "10-1.txt", "2_10.CSV", "2-9.cell", "002-0003", largest]);
    assert_eq!(
        identities(&read_path(root.path()).unwrap()),
        [
            ("002-0003", Some(2), 3),
            ("2-9.cell", Some(2), 9),
            ("2_10.CSV", Some(2), 10),
            ("10-1.txt", Some(10), 1),
            (largest, Some(u64::MAX), 0),
            ("9.cell", None, 9),
            ("10", None, 10),
        ]
    );
}

#[test]
fn class_folders_give_the_site() {
    let root = traces_named(&[
        "set/0/1.log",
        "set/0/0.log",
        "set/0001/0001-0005.log",
        "set/2/2-1-0.log",
        "set/2/2-0-1.log",
        "set/2/2-0-0.log",
        "set/2024-01-15.log",
    ]);
    assert_eq!(
        identities(&read_path(root.path()).unwrap()),
        [
            ("0-0.log", Some(0), 0),
            ("0-1.log", Some(0), 1),
            ("0001-0005.log", Some(1), 5),
            ("2-0-0.log", Some(2), 0),
            ("2-1-0.log", Some(2), 1),
            ("2-0-1.log", Some(2), 2),
        ]
    );
    for one_class in ["set/0", "set/0/0.log"] {
        assert_eq!(read_path(&root.path().join(one_class)).unwrap()[0].site, Some(0));
    }
}

#[test]
fn a_site_is_named_by_a_file_or_by_its_folder() {
    for (names, options, expected) in [
        ("3/0 3/1 12/1", "", "3-0 3-1 12-1"),
        ("site1/0 site2/0", "", "0-0 1-0"),
        ("3/0 3/1 12/2", "--labels folders", "3-0 3-1 12-2"),
        ("b.test/0.trace a.test/0.trace a.test/10.trace", "", "0-0 0-10 1-0"),
        ("b/load_1.csv a/load_1.csv a/load_2.csv", "", "0-1 0-2 1-1"),
        ("shop.test_1.csv my-news_10.csv my-news_2.csv README.txt", "", "0-2 0-10 1-1"),
        ("monitored/a/0 monitored/b/0 unmonitored/0", "", "0-0 1-0 0"),
        ("a/0/0 a/1/0 b/0/0", "--labels parents", "0-0 0-1 1-0"),
        ("monitored/0-0 monitored/0-1 unmonitored/0-1 unmonitored/1-1", "", "0-0 0-1 0 1"),
        ("monitored/0-0 unmonitored/1-1", "--labels names", "0-0 1-1"),
        ("unmonitored/0-0 unmonitored/1-1", "", "0-0 1-1"),
        ("monday/0-0 monday/1-0 tuesday/0-1", "--labels names", "0-0 0-1 1-0"),
        ("a/240101_1 a/240102_2 b/240101_3", "--labels folders", "0-1 0-2 1-3"),
        ("canonmonitor/0 shop/0", "", "0-0 1-0"),
        ("unmon-1/0 unmon-2/1", "", "0 1"),
        ("sites/4-0 first/0 second/1 notes_1.txt", "", "4-0 0 1"),
        ("0/0 0/1 1/2", "--labels none", "0 1 2"),
        ("0/0 1/0", "--labels none", "0 1"),
        ("7 a_1 b_1", "--labels names", "0-1 1-1 7"),
        ("a/first.csv a/second.csv b/first.csv", "--labels folders", "0-0 0-1 1-0"),
    ] {
        let root = traces_named(&Vec::from_iter(names.split(' ')));
        let traces = read_with(root.path(), &options_of(options)).expect(names);
        let found = traces.iter().map(|trace| match trace.site {
            Some(site) => format!("{site}-{}", trace.instance),
            None => format!("{}", trace.instance),
        });
        assert_eq!(Vec::from_iter(found).join(" "), expected, "{names}");
    }
}

#[test]
fn strays_are_skipped_and_sibling_folders_are_joined() {
    let strays = [
        "README.md",
        "data/sites/._0-0",
        "data/sites/0-0.bak",
        "data/sites/2024-01-15.txt",
        "data/sites/7.log",
        "data/sites/results.npz",
        "data/sites/old/0-0",
        "__MACOSX/0-0",
        ".cache/1",
    ];
    let mut files: Vec<_> = strays.iter().map(|name| (*name, "junk")).collect();
    files.extend([("data/sites/0-0", "0 1"), ("data/others/0", "0 1")]);
    let traces = read_path(folder(&files).path()).unwrap();
    assert_eq!(identities(&traces), [("0-0", Some(0), 0), ("0", None, 0)]);
}

#[test]
fn a_file_given_directly_is_a_trace_whatever_its_name() {
    let root = traces_named(&["my load.zip", "3-4.cell"]);
    let read = |name| read_path(&root.path().join(name)).unwrap();
    assert_eq!(identities(&read("my load.zip")), [("my load.zip", None, 0)]);
    assert_eq!(identities(&read("3-4.cell")), [("3-4.cell", Some(3), 4)]);
}

#[test]
fn a_folder_that_is_no_data_set_is_refused() {
    let refused =
        |names: &[&str], parts| assert_refused(read_path(traces_named(names).path()), parts);
    refused(&[], &["no traces"]);
    refused(&["set.tar.xz"], &["no traces", "set.tar.xz"]);
    refused(&["1-2", "01_2.cell"], &["01_2.cell and 1-2", "same site and instance"]);
    refused(&["18446744073709551616-0"], &["18446744073709551616-0", "over"]);
    refused(&["a.npz", "b.npz"], &["several arrays"]);
    refused(&["a/train.npz", "b/test.npz"], &["several arrays"]);
    refused(&["all.npz", "test.npz"], &["several arrays"]);
    refused(&["a/0/0", "a/1/0", "b/0/0"], &["--labels parents"]);
    refused(&["a_2024-01-01_1", "a_2024-01-02_1"], &["a date"]);
    refused(&["a/20240101_120000", "b/20240101_120001"], &["--labels folders", "--labels names"]);
    refused(&["a/chrome_1", "a/firefox_2", "b/chrome_3"], &["--labels folders", "--labels names"]);
    refused(&["a/0", "a/1", "b/2", "b/3"], &["run on", "--labels none"]);
    refused(&["batch1/0", "batch2/0"], &["batch2", "--labels folders"]);
    refused(&["2025-03-04/0", "2025-03-05/0"], &["a run", "--labels folders"]);
    refused(&["load_1", "load_2"], &["\"load\"", "--labels"]);
    refused(&["7", "a_1", "a_2", "b_1", "b_2"], &["--labels names"]);
    assert_refused(read_path("no/such/folder".as_ref()), &["no/such/folder"]);
}

#[test]
fn the_first_bad_file_is_the_one_reported() {
    let slow_to_fail = "0 1\n".repeat(50_000) + "bad";
    let mut files: Vec<_> = (10..200).map(|n| (format!("0-{n}"), "bad")).collect();
    files.push(("0-9".to_owned(), &slow_to_fail));
    assert_refused(read_path(folder(&files).path()), &["0-9: line 50001 "]);
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::symlink;
    use std::process::Command;

    use super::*;

    #[test]
    fn a_pipe_is_refused_without_waiting_for_a_writer() {
        let root = traces_named(&["0-0"]);
        let pipe = root.path().join("0-1");
        assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        assert_refused(read_path(root.path()), &["0-1", "not a regular file"]);
        assert_refused(read_path(&pipe), &["0-1", "not a regular file"]);
    }

    #[test]
    fn links_are_followed_but_loops_are_not() {
        let root = traces_named(&["set/0-0"]);
        symlink(".", root.path().join("again")).unwrap();
        symlink("0-0", root.path().join("set/0-1")).unwrap();
        assert_eq!(read_path(root.path()).unwrap().len(), 2);
        symlink("0-2", root.path().join("set/0-2")).unwrap();
        assert_refused(read_path(root.path()), &["0-2"]);
    }

    #[test]
    fn control_characters_in_names_reach_neither_messages_nor_results() {
        let root = folder(&[("a\x1b[2J\n/0-0", "bad"), ("b\n", "0 1")]);
        assert_refused(read_path(root.path()), &["a\\u{1b}[2J\\n/0-0"]);
        assert_eq!(read_path(&root.path().join("b\n")).unwrap()[0].name, "b_");
    }
}
