use atamaraw_research::trace::format::ReadLimits;

use crate::support::{Cells, assert_refused, cells, options_of, read_bytes, read_bytes_with};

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
        "0 512\n0.25 -160\n1.500001 770\n",
        "-1 1\n-0.75 -1\n0.500001 1\n",
        "1700000000.123456789 1\n1700000000.373456789 -1\n1700000001.623457289 1\n",
        "direction,time\n1,0\n-1,0.25\n1,1.500001\n",
        ",time,size,dir,note\n0,0,560,1,a\n1,0.25,560,-1,b\n2,1.500001,560,1,c\n",
        "time,direction,stream\n0,1,0\n0.25,-1,1\n1.500001,1,0\n",
        "time_ms,direction\n1700000000000,1\n1700000000250,-1\n1700000001500.001,1\n",
        "# time (us) direction\n0 1\n250000 -1\n1500001 1\n",
        "0 1\n0.25 -1\n1.500001 1\n0 0\n0.0 0.0\n",
        "0.25 -1\n0 1\n1.500001 1\n",
        "'0' '1'\n0.25\t\t-1\n1.500001 \t1\n",
        "\"0\t1\"\n\"0.25\t-1\"\n\"1.500001\t1\"\n",
        "time,info,direction\n0,\"a, #1\",1\n0.25,,-1\n1.500001,b c,1\n",
        "time\tinfo\tdirection\n0\ta b\t1\n0.25\t\t-1\n1.500001\t\t1\n",
        "0 1 514\n0.25 -1 514\n1.500001 1 543\n",
        "0,1\n2,1.0\n2.25,-1.0\n3.500001,1.0\n",
        "0,1\n2,514\n2.25,-514\n3.500001,514\n",
        ",0,1\n0,2,1\n1,2.25,-1\n2,3.500001,1\n",
        "0;1;2\n2;1;514\n2,25;-1;514\n3,500001;1;514\n",
        "Unnamed: 0,time,dir\n0,0,1\n1,0.25,-1\n2,1.500001,1\n",
        "d,time\n1,0\n-1,0.25\n1,1.500001\n",
        "time way\n0 out\n0.25 IN\n1.500001 sent\n",
        "IAT;dir\n7;1\n0,25;-1\n1,250001;1\n",
        "frame.time_delta,frame.time_relative,dir\n0,0,1\n9,0.25,-1\n9,1.500001,1\n",
        "deltaMs dir\n0 1\n250 -1\n1250.001 1\n",
        "time,dir,info\n0,1,\"1 2 3 4\"\n0.25,-1,5 6\n1.500001,1,\n",
        "time,dir\nms,\n0,1\n250,-1\n1500.001,1\n",
        "rtt_ms,start_time,time,dir\n9,5,0,1\n9,5,0.25,-1\n9,5,1.500001,1\n",
        "time,dir,window_size,length\n0,1,9999,560\n0.25,-1,9999,560\n1.500001,1,9999,560\n",
        "time,dir,total_bytes\n0,1,514\n0.25,-1,1028\n1.500001,1,1542\n",
        "elapsedms,dir\n0,1\n250,-1\n1500.001,1\n",
        "# times in ms\n0 1\n250 -1\n1500.001 1\n",
        "# load time 1500 ms\n0 1\n0.25 -1\n1.500001 1\n",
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
        "# t dir real\n0 -1 0\n1 1 1\n1.25 -1 1\n2.500001 1 1\n9 1 0\n",
        "0 -888\n1 1\n1.1 999\n1.25 -1\n2.500001 1\n",
        "time,len\n0,888\n1,1\n1.25,-1\n2.500001,1\n",
        "t,dir,isfake\n0,-1,1\n1,1,0\n1.25,-1,0\n2.500001,1,0\n",
        "t,dir,dummy\r\nms,-,-\r\n0,-1,1\r\n1000,1,0\r\n1250,-1,0\r\n2500.001,1,0\r\n",
        "0 -999\n1 1\n1.25 -1\n2.500001 1\n",
        "t,dir,non_padding\n0,-1,False\n1,1,True\n1.25,-1,True\n2.500001,1,True\n",
        "t,dir,type\n0,-1,dummy\n1,1,real\n1.25,-1,real\n2.500001,1,real\n",
        "time,dir,is_dummy\n0,-1,1\n1,1,0\n1.25,-1,0\n2.500001,1,0\n",
    ] {
        assert_eq!(parse(text), CLEAN, "{text:?}");
    }
}

#[test]
fn a_size_is_the_nearest_number_of_cells_and_a_bare_acknowledgement_is_none() {
    let expected = [(0, 1), (250_000, -1), (250_000, -1), (1_500_001, 1)];
    for text in [
        "0 200\n0.25 -888\n0.3 0\n1.500001 512\n",
        "time,length\n0,583\n0.1,-66\n0.25,-1284\n0.3,78\n1.500001,770\n",
        "time,bytes,dir\n0,543,1\n0.25,771,-1\n0.3,0,1\n1.500001,,1\n",
        "time,dir,num_bytes\n0,1,514\n0.25,-1,1028\n1.500001,1,514\n",
        "time,dir,ip_len\n0,1,514\n0.25,-1,1028\n1.500001,1,514\n",
        "time,dir,data_len\n0,1,514\n0.25,-1,1028\n1.500001,1,514\n",
        "time,dir,n_cells\n0,1,1\n0.25,-1,2\n1.500001,1,1\n",
        "time,cells\n0,1\n0.25,-2\n1.500001,1\n",
        "0,s,52\n250000000,r,1028\n1500001000,s,514\n",
    ] {
        assert_eq!(parse(text), expected, "{text:?}");
    }
}

#[test]
fn a_unit_counts_however_it_is_joined_to_the_name() {
    let in_ms = "timestampMs TIMESTAMPMS relTimeMillis time.ms msTime time[msec] millis timeinms";
    for name in in_ms.split(' ') {
        assert_eq!(parse(format!("{name},dir\n0,1\n250,-1\n1500.001,1\n")), CLEAN, "{name}");
    }
    assert_eq!(parse("dir;nanotime\n1;0\n-1;250000000\n1;1500001000\n"), CLEAN);
    assert_eq!(parse("time\u{b5}s,status,dir\n0,a,1\n250000,a,-1\n1500001,a,1\n"), CLEAN);
}

/// Twelve lines of a time, by `time`, and a direction or size, by `way`.
fn lines(time: impl Fn(i64) -> f64, way: impl Fn(i64) -> i64) -> String {
    (1..=12).map(|line| format!("{},{}\n", time(line), way(line))).collect()
}

#[test]
fn what_is_ambiguous_is_refused_with_the_option_that_settles_it() {
    let (time, way) = (|line| line as f64 / 4.0, |line: i64| 1 - line % 2 * 2);
    let gap = |line: i64| (1 + line % 3) as f64 / 4.0;
    let (clean, uneven) = (lines(time, way), lines(|line| (1..=line).map(gap).sum(), way));
    let addresses = clean.replace(",-1", ",10.0.0.9").replace(",1\n", ",10.0.0.2\n");
    let bursts = lines(time, |line| if line % 2 == 1 { 3 } else { -90 * line });
    let flagged = clean.replace('\n', ",0\n") + "3.5,1,1\n";
    let visits = |name: &str, length: usize| {
        let rows =
            clean.lines().enumerate().map(|(row, line)| format!("{},{line}\n", row / length));
        format!("{name},time,dir\n{}", String::from_iter(rows))
    };
    let replies = |up: i64| format!("0,{up}\n{}", format!("0,{}\n", -up).repeat(4)).repeat(5);
    for (text, cause, options, meant) in [
        (format!("time,dir\n{}", lines(gap, way)), "gaps", "--columns gap,direction", &uneven),
        (lines(|line| time(line) * 1000.0, way), "long for seconds", "--time-unit ms", &clean),
        (
            lines(|line| time(line) * 1000.0 + line as f64 / 8.0, way),
            "long for seconds",
            "--time-unit ms",
            &lines(|line| (line * 250_125) as f64 / 1e6, way),
        ),
        (
            lines(|line| line as f64 * 25.5, way),
            "slow for a page",
            "--time-unit ms",
            &lines(|line| (line * 255) as f64 / 1e4, way),
        ),
        (
            bursts.clone(),
            "a count or a size",
            "--columns time,cells",
            &format!("t,cells\n{bursts}"),
        ),
        (flagged.clone(), "data or padding", "--columns time,direction,padding", &clean),
        (visits("visit", 2), "\"visit\"", "--columns skip,time,direction", &clean),
        (visits("besuch", 6), "several loads", "--columns skip,time,direction", &clean),
        (replies(-1), "80% of the cells", "--outgoing -1", &replies(1)),
        (format!("time_min,dir\n{clean}"), "unit", "--time-unit s", &clean),
        (lines(time, |line| line % 2), "directions of 0 and 1", "--outgoing 0", &clean),
        (lines(time, |line| 1 - line % 2), "directions of 0 and 1", "--outgoing 1", &clean),
        (lines(time, |line| 1 + line % 2), "a mark, a count or a size", "--outgoing 1", &clean),
        (addresses, "not a number", "--outgoing 10.0.0.2", &clean),
        (clean.replace('\n', ",a,7\n"), "4 columns", "--columns time,direction,skip,-", &clean),
        (
            clean.replace('\n', ",123456\n"),
            "a count or a size",
            "--columns time,direction,skip",
            &clean,
        ),
    ] {
        assert_refused(read_bytes(&text), &[cause, options.split(' ').next().unwrap()]);
        let settled = read_bytes_with(&text, &options_of(options)).expect(options);
        assert_eq!(cells(&settled[0]), parse(meant), "{options}");
    }
    let large_bursts = "0,45\n0.1,-700\n0.2,60\n0.3,-1200\n";
    assert_refused(read_bytes(large_bursts), &["count cells", "--columns time,cells"]);
    let upload = "time,cells\n0,30\n0.1,-2\n0.2,5\n";
    let confirmed = read_bytes_with(upload, &options_of("--outgoing 1")).unwrap();
    assert_eq!(confirmed[0].cells_each_way(), [35, 2]);
    let unsigned = format!("time,length\n{}", lines(time, |_| 583));
    assert_refused(read_bytes(unsigned), &["length", "unsigned"]);
    assert_refused(read_bytes_with(&clean, &options_of("--outgoing 7")), &["no cell has"]);
    let reversed = read_bytes_with(lines(time, |it| -514 * way(it)), &options_of("--outgoing -1"));
    assert_eq!(cells(&reversed.unwrap()[0]), parse(&clean));
    assert_eq!(parse(format!("time_diff,dir\n{clean}")), parse(&clean), "a clock is no gap");
}

#[test]
fn circpad_logs_keep_only_real_cells() {
    let log = "0000 connection_ap_handshake_send_begin a.test\n\
               0010 circpad_cell_event_nonpadding_sent\n\
               0020 circpad_cell_event_padding_received\n\
               250000010 circpad_cell_event_nonpadding_received\n\
               250000020 circpad_machine_event_circ_built\n\
               1500001010 circpad_cell_event_nonpadding_sent";
    assert_eq!(parse(log), CLEAN);
    assert_refused(read_bytes(&log[..log.len() - 2]), &["line 6 ", "cut short"]);
}

#[test]
fn padding_is_kept_on_request() {
    let limits = ReadLimits { keep_padding: true, ..ReadLimits::default() };
    for text in [
        "0 888\n0.25 -1\n1.500001 888\n",
        "t dir real\n0 1 0\n0.25 -1 1\n1.500001 1 0\n",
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
        ("0 1\n0 0\n1 1\n", 2, "direction is 0"),
        ("t dir real\n0 1 1\n1 1 512\n", 3, "must be 0 or 1"),
        ("t,dir,info\n0,1,a\n1,1,\"b\n2,1,c\n", 3, "quote"),
        ("ts_sec,ts_usec,dir\n1,5,1\n", 2, "two columns"),
        ("ms;dir\n943;1\n1.072;1\n", 3, "thousands"),
        ("gap,dir\n0,1\n-1,1\n", 3, "negative"),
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
    for text in ["", "\n# nothing\n", "t dir real\n0 1 0\n", "0,sp,514\n", "[TRACE_LOG] 1 0 536\n"]
    {
        assert_refused(read_bytes(text), &["input", "empty"]);
    }
}

#[test]
fn foreign_formats_are_named() {
    assert_refused(read_bytes(b"\x80\x02]q\x00."), &["pickle"]);
    assert_refused(read_bytes(b"(lp0\nI1\na."), &["pickle"]);
    assert_refused(read_bytes(b"\x93NUMPY\x01\x00"), &["numpy.savez"]);
    assert_refused(read_bytes(b"\x89HDF\r\n\x1a\n\0"), &["HDF5", ".npz"]);
    assert_refused(read_bytes(b"BZh91AY"), &["unpack it first"]);
    assert_refused(read_bytes(b"\xd4\xc3\xb2\xa1"), &["packet capture"]);
}
