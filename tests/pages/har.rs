//! HAR files as browsers and their tools write them.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use atamaraw_proto::shaper::MILLISECOND;
use atamaraw_research::pages::{self, Page, synthetic};
use atamaraw_research::trace::format::ReadLimits;
use clap::Parser;
use serde_json::{Value, json};

/// A script of 1,000 bytes that takes 100 ms, with `changes` laid over it.
fn entry(path: &str, start_ms: u64, changes: Value) -> Value {
    fn lay_over(value: &mut Value, changes: Value) {
        match changes {
            Value::Object(changes) if !changes.is_empty() => {
                changes.into_iter().for_each(|(key, change)| lay_over(&mut value[key], change));
            }
            other => *value = other,
        }
    }
    let mut entry = json!({
        "startedDateTime": format!("2025-03-01T09:00:{:02}.{:03}Z", start_ms / 1000, start_ms % 1000),
        "time": 100,
        "request": { "url": format!("https://a.test/{path}"), "headers": [], "bodySize": 0 },
        "response": {
            "status": 200, "headers": [], "redirectURL": "", "headersSize": 300, "bodySize": 700,
            "content": { "size": 90_000, "mimeType": "text/javascript; charset=utf-8" },
        },
        "timings": { "blocked": -1, "connect": -1, "ssl": -1, "wait": 80, "receive": 20 },
    });
    if !changes.is_null() {
        lay_over(&mut entry, changes);
    }
    entry
}

fn plain(path: &str, start_ms: u64) -> Value {
    entry(path, start_ms, Value::Null)
}

fn read_bytes(bytes: &[u8], limits: &ReadLimits) -> Result<Vec<Page>, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("site.har");
    fs::write(&path, bytes).unwrap();
    pages::read(&path, limits).map_err(|error| format!("{error:#}"))
}

fn gzip(text: &str) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(text.as_bytes(), Default::default())
        .read_to_end(&mut packed)
        .unwrap();
    packed
}

fn read_log(log: Value) -> Vec<Page> {
    read_bytes(json!({ "log": log }).to_string().as_bytes(), &ReadLimits::default()).unwrap()
}

fn loads(creator: &str, entries: &[Value]) -> Vec<Page> {
    let (name, version) = creator.split_once(' ').unwrap_or((creator, ""));
    read_log(json!({ "creator": { "name": name, "version": version }, "entries": entries }))
}

#[test]
fn an_answer_counts_for_what_crossed_the_network() {
    let sizes = |headers: Value, body: i64| json!({ "headersSize": headers, "bodySize": body });
    let answer = |response: Value| json!({ "response": response });
    let length = json!([{ "name": "Content-Length", "value": "5000" }]);
    let stated = |body: i64, mut changes: Value| {
        changes["response"]["bodySize"] = body.into();
        changes["response"]["headers"] = length.clone();
        changes
    };
    let large = |stated: &str, size: u64, media: &str| {
        let (headers, content) = (
            json!([{ "name": "Content-Length", "value": stated }]),
            json!({ "size": size, "mimeType": media }),
        );
        answer(json!({ "bodySize": -1, "headers": headers, "content": content }))
    };
    let cases = [
        (
            "WebInspector",
            answer(json!({ "headersSize": -1, "bodySize": -1, "_transferSize": 4321 })),
            4321,
        ),
        ("WebInspector", answer(json!({ "status": 304, "_transferSize": 180 })), 180),
        ("WebInspector", answer(json!({ "_transferSize": 0 })), 0),
        ("WebInspector", json!({ "_fromCache": "memory" }), 0),
        ("WebInspector", answer(json!({ "status": 0 })), 0),
        ("chrome-har", answer(json!({ "status": 307, "bodySize": -300, "_transferSize": 0 })), 0),
        ("WebKit", json!({ "_fetchType": "Memory Cache", "response": sizes(json!(-1), -1) }), 0),
        ("WebKit", json!({ "_fetchType": "Disk Cache", "response": { "_transferSize": 90 } }), 90),
        ("WebKit", json!({ "request": { "url": "data:image/png;base64,AAAA" } }), 0),
        ("WebKit", json!({ "request": { "url": "blob:https://a.test/1" } }), 0),
        ("Firefox", Value::Null, 1000),
        ("Firefox", json!({ "time": null, "response": { "content": { "size": null } } }), 1000),
        ("Firefox", answer(json!({ "status": 304, "bodySize": 8000 })), 300),
        ("Firefox", answer(sizes(json!(0), 8000)), 0),
        ("Firefox", json!({ "time": 0, "timings": {}, "response": sizes(Value::Null, 8000) }), 0),
        ("WebPagetest", answer(json!({ "status": -2 })), 0),
        ("WebPagetest", answer(sizes(json!(-1), 8000)), 8200),
        ("WebPagetest", answer(json!({ "status": "200", "bodySize": "8000" })), 8300),
        ("Charles", answer(json!({ "bodySize": -1, "headers": length })), 5300),
        ("Charles", json!({ "response": null }), 0),
        ("Charles", stated(0, json!({})), 5300),
        ("Charles", stated(0, json!({ "request": { "method": "HEAD" } })), 300),
        ("WebPagetest", stated(0, json!({ "_bytesIn": 4100 })), 4100),
        ("WebInspector", answer(sizes(json!(-1), 0)), 0),
        ("chrome-har-capturer", stated(5300, json!({})), 5300),
        ("Firefox 54.0", Value::Null, 1000),
        ("Firefox 111.0", Value::Null, 700),
        ("Firefox 111.0", stated(5000, json!({})), 5300),
        // Of an unfinished answer only the headers are known to have come.
        ("Playwright", stated(-1, json!({ "timings": { "receive": -1 } })), 300),
        ("Playwright", stated(-1, answer(json!({ "_failureText": "net::ERR_ABORTED" }))), 300),
        ("Charles", stated(-1, answer(json!({ "status": 206 }))), 300),
        ("Charles", large("40000000", 0, "application/octet-stream"), 300),
        ("Charles", large("400000", 65_536, "application/pdf"), 300),
        ("Charles", large("400000", 0, "image/png"), 400_300),
        ("Charles", large("400000", 400_000, "video/mp4"), 400_300),
    ];
    for (creator, changes, bytes) in cases {
        let page = &loads(creator, &[plain("", 0), entry("x", 200, changes.clone())])[0];
        let first = if creator == "Firefox 111.0" { 700 } else { 1000 };
        assert_eq!(page.received(), first + bytes, "{creator}: {changes}");
        assert_eq!(page.requests().len(), 1 + usize::from(bytes > 0), "{creator}: {changes}");
    }
}

#[test]
fn a_request_waits_for_its_redirect_its_style_sheet_or_the_last_script() {
    let media = |name: &str| json!({ "response": { "content": { "mimeType": name } } });
    let referer = json!([{ "name": "referer", "value": "https://a.test/en/style" }]);
    let entries = [
        entry("", 0, json!({ "response": { "status": 302, "redirectURL": "/en/#top" } })),
        entry("en/", 110, media("text/html")),
        entry("en/style", 150, media("text/css")),
        plain("first", 260),
        entry("image", 300, media("image/png")),
        entry("font", 500, json!({ "request": { "headers": referer } })),
        entry("late", 550, json!({ "request": { "url": "https://b.test/?a", "bodySize": 750 } })),
    ];
    let page = &loads("", &entries)[0];
    let graph = page.requests().iter().map(|r| (r.parent, r.delay / MILLISECOND, r.origin, r.sent));
    let expected = [(0, 10), (1, 0), (2, 10), (2, 50), (2, 250)];
    let expected = expected.map(|(parent, delay)| (Some(parent), delay, 0, 250));
    let expected = [&[(None, 0, 0, 250)], &expected[..], &[(Some(3), 190, 1, 1000)]].concat();
    assert_eq!(Vec::from_iter(graph), expected);

    // Neither the order of entries nor the zone of their clock matters.
    let mut shuffled = entries.clone();
    shuffled[3]["startedDateTime"] = "2025-03-01 03:30:00.260-05:30".into();
    shuffled[4]["startedDateTime"] = "2025-03-01T09:00:00.300".into();
    shuffled.reverse();
    assert_eq!(&loads("", &shuffled)[0], page);
}

#[test]
fn tls_is_part_of_connecting_except_in_firefox_and_the_recorders_round_trip_is_no_thinking() {
    let changes = json!({ "time": null, "timings": { "connect": 50, "ssl": 30 } });
    let entries = [entry("", 0, changes), plain("next", 400)];
    for (creator, delay) in [("WebInspector", 250), ("Firefox", 220)] {
        let next = loads(creator, &entries)[0].requests()[1];
        assert_eq!([next.delay, next.think], [delay * MILLISECOND, 50 * MILLISECOND]);
    }
}

#[test]
fn each_page_of_a_file_is_a_load_but_a_repeat_view_is_none() {
    let of = |page: &str, start| entry("", start, json!({ "pageref": page }));
    let pages = json!([{ "id": "a", "_cached": 0 }, { "id": "warm", "_cached": 1 }, { "id": "b" }]);
    let entries = [
        plain("", 0),
        of("a", 10),
        of("warm", 5000),
        of("b", 9000),
        plain("", 9100),
        of("a", 9200),
    ];
    let read = read_log(json!({ "pages": pages, "entries": entries }));
    let shapes = Vec::from_iter(read.iter().map(|page| (page.instance, page.requests().len())));
    assert_eq!(shapes, [(0, 3), (1, 2)]);
    assert_eq!(read_log(json!({ "pages": [], "entries": [plain("", 0), plain("", 9)] })).len(), 1);
}

#[test]
fn visits_that_a_proxy_ran_together_are_refused_until_an_option_parts_them() {
    let entries = [0, 100, 25_000, 25_100, 55_000].map(|start| plain("", start));
    let text = json!({ "log": { "entries": entries } }).to_string();
    let read = |split_at_pause| {
        let pages =
            read_bytes(text.as_bytes(), &ReadLimits { split_at_pause, ..Default::default() });
        pages.map(|pages| Vec::from_iter(pages.iter().map(|page| page.requests().len())))
    };
    assert!(read(None).unwrap_err().contains("pause of 29 s, and so may hold several visits"));
    assert_eq!([read(Some(20)).unwrap(), read(Some(30)).unwrap()], [vec![2, 2, 1], vec![5]]);
}

#[test]
fn a_byte_order_mark_compression_or_a_body_that_is_no_text_changes_nothing() {
    let text = json!({ "log": { "entries": [plain("é", 0)], "comment": "BODY" } }).to_string();
    let (before, after) = text.split_once("BODY").unwrap();
    let read = |bytes: &[u8]| read_bytes(bytes, &ReadLimits::default()).unwrap();
    let marked = format!("\u{feff}{text}");
    let utf16 = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
    let binary = [before.as_bytes(), b"\xff\xe9\\ud800", after.as_bytes()].concat();
    for bytes in [marked.as_bytes(), &utf16, &binary, &gzip(&text)] {
        assert_eq!(read(bytes), read(text.as_bytes()));
    }
}

#[test]
fn folders_and_archives_give_the_same_sites() {
    let desk = tempfile::tempdir().unwrap();
    let (root, limits) = (desk.path().join("crawls"), ReadLimits::default());
    let mut tar = tar::Builder::new(File::create(desk.path().join("all.tar")).unwrap());
    let mut zip = zip::ZipWriter::new(File::create(desk.path().join("all.zip")).unwrap());
    let names = ["new/b.har", "old/deep/b.HAR", "old/a.org.har.gz", "old/._a.org.har", "notes.txt"];
    for (site, name) in (0..).zip(names) {
        let har = synthetic::har(&synthetic::page(site, 0)).to_string();
        let har = if name.ends_with(".gz") { gzip(&har) } else { har.into_bytes() };
        fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
        fs::write(root.join(name), &har).unwrap();
        tar.append_path_with_name(root.join(name), Path::new(".").join(name)).unwrap();
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&har).unwrap();
    }
    tar.finish().unwrap();
    zip.finish().unwrap();

    let read = pages::read(&root, &limits).unwrap();
    let places =
        Vec::from_iter(read.iter().map(|page| (&*page.site, page.instance, &*page.folder)));
    assert_eq!(places, [("a.org", 0, "old"), ("b", 0, "new"), ("b", 1, "old/deep")]);
    assert_eq!(read[1].received(), synthetic::page(0, 0).received());
    for path in ["crawls", "all.tar", "all.zip"].map(|name| desk.path().join(name)) {
        assert!(pages::found_in(&path, &limits));
        assert_eq!(pages::read(&path, &limits).unwrap(), read);
    }
    assert!(pages::found_in(&root.join("notes.txt"), &limits));
    for trace in ["0-0", "0-1", "1-0"] {
        fs::write(root.join(trace), "0.0\t1\n").unwrap();
    }
    assert!(!pages::found_in(&root, &limits) && !pages::found_in(&root.join("0-0"), &limits));
}

#[test]
fn folders_name_the_sites_when_the_files_do_not() {
    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        limits: ReadLimits,
    }
    for (names, options, expected) in [
        ("a/1 a/2 b/1", "", "a a b"),
        ("new/a/x old/a/x old/b/x", "--labels folders", "new:a old:a old:b"),
        ("a/2025-03-04/x b/2025-03-05/x", "", "--labels parents"),
        ("2025-03-04/x 2025-03-05/x", "", "--labels parents"),
        ("new/a.test old/a.test", "", "new:a.test old:a.test"),
        ("a.test/front a.test/back b.test/front", "", "--labels folders"),
        ("163.test 360.test s00675aa8 s11111aa2", "", "163.test 360.test s00675aa8 s11111aa2"),
        ("a.test_Archive[25-03-04] a.test_Archive[25-03-05]", "", "--labels stems"),
        ("news1 news2", "", "--labels stems"),
        (
            "a.test a.test(2) a.test-3 run4_a.test 5-a.test b.a.test",
            "--labels stems",
            "a.test a.test a.test a.test a.test b.a.test",
        ),
        ("my-shop_run1 my-shop_run2 news-2025-03-04T10", "--labels stems", "my-shop my-shop news"),
        ("site-1-1 site-1-2 site-2-1", "", "--labels stems"),
        ("site-1-1 site-1-2 site-2-1", "--labels stems", "site-1 site-1 site-2"),
        ("new/site1 old/site1 old/site2", "", "new:site1 old:site1 old:site2"),
        ("new/1 old/1 old/2", "--labels names", "new:1 old:1 old:2"),
        ("a/front a/back b/front", "--labels folders", "a a b"),
        ("a/0/x a/1/x b/0/x", "--labels parents", "a a b"),
        ("a/x y", "--labels folders", "y.har lies in no folder that --labels could mean"),
        ("x y", "--labels none", "every page has a site, so --labels none is only for traces"),
    ] {
        let root = tempfile::tempdir().unwrap();
        for path in names.split(' ').map(|name| root.path().join(format!("{name}.har"))) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, synthetic::har(&synthetic::page(0, 0)).to_string()).unwrap();
        }
        let limits = Command::parse_from(format!("x {options}").split_whitespace()).limits;
        let place =
            |page: &Page| format!("{}:{}", page.folder, page.site).trim_matches(':').to_owned();
        match pages::read(root.path(), &limits) {
            Ok(pages) => assert_eq!(Vec::from_iter(pages.iter().map(place)).join(" "), expected),
            Err(error) => {
                let is_cause = expected.contains("--") && format!("{error:#}").contains(expected);
                assert!(is_cause, "{names}: {error:#}");
            }
        }
    }
}

#[test]
fn a_bad_file_is_refused_with_its_cause() {
    let har = |entries: &[Value]| json!({ "log": { "entries": entries } }).to_string();
    let changed = |changes| har(&[plain("", 0), entry("", 10, changes)]);
    let limits = ReadLimits { max_file_size: 10_000_000, ..ReadLimits::default() };
    for (text, cause) in [
        (String::new(), "empty or cut short"),
        (har(&[plain("", 0)])[..90].to_owned(), "empty or cut short"),
        (r#"{"entries": []}"#.to_owned(), "not a HAR file: missing field `log`"),
        (har(&[]), "no request was answered over the network"),
        (changed(json!({ "startedDateTime": "9:00" })), "entry 2: \"9:00\" is not an ISO 8601"),
        (changed(json!({ "time": "1,5" })), "not a number at line 1"),
        (changed(json!({ "request": { "url": null } })), "entry 2: its request has no URL"),
        (
            changed(json!({ "response": { "bodySize": -1 } })),
            "sizes of 1 of its 2 answers are missing",
        ),
        (changed(json!({ "response": { "bodySize": 9e9 } })), "--max-total-cells"),
        (changed(json!({ "time": 1e300 })), "--max-duration"),
        (changed(json!({ "timings": { "wait": 1e300 }, "time": null })), "--max-duration"),
        (changed(json!({ "response": { "bodySize": 1e300 } })), "--max-trace-cells"),
        (changed(json!({ "request": { "bodySize": 1e300 } })), "--max-trace-cells"),
        (
            format!(
                r#"{{"log":{{"entries":[{}]}}}}"#,
                vec![plain("", 0).to_string(); 20_001].join(",")
            ),
            "20000 requests",
        ),
        (" ".repeat(10_000_001), "--max-file-size"),
    ] {
        let error = read_bytes(text.as_bytes(), &limits).unwrap_err();
        assert!(error.contains(cause) && error.matches("site.har").count() == 1, "{error}");
    }
}
