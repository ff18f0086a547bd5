use atamaraw_research::trace::format::ReadLimits;

use crate::support::{Cells, assert_refused, cells, read_bytes, read_bytes_with};

#[track_caller]
fn parse(text: impl AsRef<[u8]>) -> Cells {
    cells(&read_bytes(text).unwrap()[0])
}

const CLEAN: [(u64, i8); 3] = [(0, 1), (250_000, -1), (1_500_001, 1)];

#[test]
fn files_as_people_save_them_give_the_clean_result() {
    for text in [
        "0\t1\n0.25\t-1\n1.500001\t1\n",
        "0\t1\r\n0.25\t-1\r\n1.500001\t1\r\n\x1a",
        "0\t1\r0.25\t-1\r1.500001\t1",
        "\u{feff}0 1\n  0.25   -1  \n\n\n1.500001\u{a0}1\n\n",
        "0,1\n0.25, -1\n1.500001,1,\n,,\n",
        "0;1\n0,25;\u{2212}1\n1,500001;1\n",
        "0,1\n\"0,25\",-1\n\"1,500001\",1\n",
        "\"time\",\"direction\"\n\"0\",\"1\"\n\"0.25\",\"-1\"\n\"1.500001\",\"1\"\n",
        "My trace\n\nTime (s)\tDirection\n0\t1\n0.25\t-1\n1.500001\t1\n",
        "# 3 cells\n0 1 # first\n.25 -1\n#0.3 1\n1.500001 1\n",
        "0e0 +1.0\n2.5E-1 -1.000e+00\n+1500001e-6 1\n",
        "0 512\n0.25 -1500\n1.500001 888\n",
        "-1 1\n-0.75 -1\n0.500001 1\n",
        "1700000000.123456789 1\n1700000000.373456789 -1\n1700000001.623457289 1\n",
        "direction,time\n1,0\n-1,0.25\n1,1.500001\n",
        ",time,size,dir,note\n0,0,60,1,a\n1,0.25,60,-1,b\n2,1.500001,60,1,c\n",
        "time,direction,stream\n0,1,0\n0.25,-1,1\n1.500001,1,0\n",
        "time_ms,direction\n1700000000000,1\n1700000000250,-1\n1700000001500.001,1\n",
        "# time (us) direction\n0 1\n250000 -1\n1500001 1\n",
        "0 1\n0.25 -1\n1.500001 1\n0 0\n0.0 0.0\n",
        "0.25 -1\n0 1\n1.500001 1\n",
    ] {
        assert_eq!(parse(text), CLEAN, "{text:?}");
    }
}

#[test]
fn utf16_is_read_in_either_byte_order() {
    let units = || "\u{feff}0\t1\r\n0.25\t-1\r\n1.500001\t1\r\n".encode_utf16();
    assert_eq!(parse(units().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), CLEAN);
    assert_eq!(parse(units().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), CLEAN);
}

#[test]
fn the_first_time_is_subtracted_before_rounding() {
    assert_eq!(parse("0.0000004 1\n0.0000008 1\n0.0000009 1\n"), [(0, 1), (0, 1), (1, 1)]);
    assert_eq!(parse("17.5 -1"), [(0, -1)]);
}

#[test]
fn small_steps_back_are_sorted_and_ties_keep_their_order() {
    assert_eq!(parse("0 1\n2 -1\n2 1\n1 1\n2 -1\n"), {
        [(0, 1), (1_000_000, 1), (2_000_000, -1), (2_000_000, 1), (2_000_000, -1)]
    });
}

#[test]
fn dummies_are_not_cells() {
    for text in [
        "0 -888\n1 1\n1.1 888\n1.25 -1\n2.500001 1\n9 -888\n",
        "0 -1 0\n1 1 1\n1.25 -1 1\n2.500001 1 1\n9 1 0\n",
        "time,dir,is_dummy\n0,-1,1\n1,1,0\n1.25,-1,0\n2.500001,1,0\n",
    ] {
        assert_eq!(parse(text), CLEAN, "{text:?}");
    }
    assert_eq!(parse("0 1\n0.25 -888\n1.500001 512\n"), CLEAN, "888 among sizes is a size");
}

#[test]
fn padding_is_kept_on_request() {
    let limits = ReadLimits { keep_padding: true, ..ReadLimits::default() };
    for text in [
        "0 888\n0.25 -1\n1.500001 888\n",
        "0 1 0\n0.25 -1 1\n1.500001 1 0\n",
        "0,sp,514\n250000000,r,514\n1500001000,sp,514\n",
        "[TRACE_LOG] 0 0 536\n[TRACE_LOG] 250000000 -514 -22\n[TRACE_LOG] 1500001000 0 536\n",
    ] {
        assert_eq!(cells(&read_bytes_with(text, &limits).unwrap()[0]), CLEAN, "{text:?}");
        assert_eq!(parse(text), [(0, -1)], "{text:?}");
    }
}

#[test]
fn maybenot_logs_keep_only_real_cells() {
    let log = "0,rp,514\n10,s,514\n20,sp,514\n250000010,rn,514\n1500000900,sn\n1600000000,rp,514";
    assert_eq!(parse(log), CLEAN);
    assert_eq!(parse("0,r\n1000,s"), [(0, -1), (1, 1)]);
}

#[test]
fn wfdefproxy_logs_turn_bytes_into_cells() {
    let log = "2021/05/01 10:00:00 [NOTICE]: launched with 2 transports\n\
               2021/05/01 10:00:01 [INFO]: [TRACE_LOG] 1619863201000000001 0 536\n\
               2021/05/01 10:00:01 [INFO]: [TRACE_LOG] 1619863201300000001 -1340 -100\n\
               2021/05/01 10:00:01 [INFO]: [TRACE_LOG] 1619863201100000001 514 22\n\
               2021/05/01 10:00:01 [INFO]: [TRACE_LOG] 1619863201400000001 268 0\n\
               2021/05/01 10:00:01 [INFO]: [TRACE_LOG] 1619863201500000001 269 0\n";
    assert_eq!(parse(log), [(0, 1), (200_000, -1), (200_000, -1), (400_000, 1)]);
}

#[test]
fn a_bad_line_is_refused_with_its_file_line_and_cause() {
    for (text, line, cause) in [
        ("0 1\n0.5", 2, "cut short"),
        ("0 1\r\n\r\n0.5 -", 3, "cut short"),
        ("0;1\n12,5", 2, "cut short"),
        ("0 1 1\n0.5 1\n", 2, "cut short"),
        ("0 1\n0.1 888\n0.5 -88", 3, "cut short"),
        ("0 1\n0.5 10.6 -1\n", 2, "too long"),
        ("NaN 1\n1 1\n", 1, "not a finite number"),
        ("0 1\n1 nan\n", 2, "not a finite number"),
        ("0 1\n-Infinity 1\n", 2, "not a finite number"),
        ("0 1\n1e999 1\n", 2, "too large"),
        ("0,1\n#N/A,1\n", 2, "not a number"),
        ("time,direction\nabout 0,1\n1,1\n", 2, "not a number"),
        ("0 1\n1 0.5\n", 2, "not a whole number"),
        ("0 1\n1 0\n", 2, "direction is 0"),
        ("0 1\n0 0\n1 1\n", 3, "direction is 0"),
        ("0 1 512\n", 1, "must be 0 or 1"),
        ("0 1\n5 1\n3.9 1\n", 3, "backwards by 1.1"),
        ("1700000000000 1\n", 1, "too large for seconds"),
        ("1\n-1\n-1\n", 1, "without timing"),
        ("1,-1,-1,1,1\n", 1, "without timing"),
        ("0 1\n\x1b[2J 1\n", 2, "\\u{1b}[2J"),
        ("0\0 \x001\0", 1, "not text"),
        ("time direction\n", 1, "no cell"),
        ("0,s,514\n10,s", 2, "cut short"),
        ("0,s,514\n10,x,514\n", 2, "kind"),
        ("0.5,s,514\n", 1, "not a whole number"),
        ("[TRACE_LOG] 1 536 0\n[TRACE_LOG] 2 53", 2, "cut short"),
    ] {
        assert_refused(read_bytes(text), &[&format!("input: line {line} "), cause]);
    }
}

#[test]
fn a_file_without_real_cells_is_refused() {
    for text in ["", "\n# nothing\n", "0 1 0\n", "0,sp,514\n", "[TRACE_LOG] 1 0 536\n"] {
        assert_refused(read_bytes(text), &["input", "empty"]);
    }
}

#[test]
fn foreign_formats_are_named() {
    assert_refused(read_bytes(b"\x80\x02]q\x00."), &["pickle"]);
    assert_refused(read_bytes(b"(lp0\nI1\na."), &["pickle"]);
    assert_refused(read_bytes(b"\x93NUMPY\x01\x00"), &["numpy.savez"]);
    assert_refused(read_bytes(b"BZh91AY"), &["unpack it first"]);
    assert_refused(read_bytes(b"\xd4\xc3\xb2\xa1"), &["packet capture"]);
}
