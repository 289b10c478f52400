//! One table in the forms that people save, and the forms that must be refused.

use super::*;

const T: [f64; 3] = [0.5, 1.0, 1200.25];
const Y: [f64; 3] = [-2.0, 0.0015, 3.0];
const CLEAN: &str = "t,y\n0.5,-2\n1,0.0015\n1200.25,3\n";

fn read(bytes: &[u8], dialect: &Dialect) -> Checked<Table> {
    Table::read(bytes, dialect, 1 << 20)
}

/// A column as a model gets it.
fn column(table: &Table, name: &str) -> Checked<Vec<f64>> {
    let (k, _) = table.find(name)?;
    table.columns[k].refusal.clone().map_or(Ok(table.values[k * table.rows..][..table.rows].to_vec()), Err)
}

#[track_caller]
fn check_with(bytes: &[u8], dialect: &Dialect) {
    let shown = String::from_utf8_lossy(bytes);
    let table = read(bytes, dialect).unwrap_or_else(|error| panic!("{shown}\n{error:?}"));
    assert_eq!((column(&table, "t"), column(&table, "y")), (Ok(T.to_vec()), Ok(Y.to_vec())), "{shown}");
}

#[track_caller]
fn check(text: &str) {
    check_with(text.as_bytes(), &Dialect::default());
}

#[track_caller]
fn check_refused(text: &str, said: &str) {
    let error = read(text.as_bytes(), &Dialect::default()).and_then(|table| column(&table, "y")).unwrap_err();
    assert!(error.sentence().contains(said), "{text}\n{error:?}");
}

#[test]
fn encodings_and_line_ends() {
    for ending in ["\n", "\r\n", "\r", "\r\r\n", "\n\n"] {
        let text = format!("Température{ending}{}", CLEAN.replace('\n', ending));
        let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
        check_with(&latin, &Dialect::default());
        for text in [text.clone(), format!("\u{FEFF}{text}")] {
            check(&text);
            for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
                check_with(&text.encode_utf16().flat_map(to_bytes).collect::<Vec<_>>(), &Dialect::default());
            }
        }
    }
    check(CLEAN.trim_end());
}

#[test]
fn separators_quotes_and_padding() {
    for separator in [";", "\t", " ", "    ", " , ", ",\t", "|", "\t\t"] {
        check(&CLEAN.replace(',', separator));
    }
    check(&format!("sep=:\n{}", CLEAN.replace(',', ":")));
    check(&CLEAN.replace('\n', ",,\n"));
    check("\"t\", \"y\"\n\"0.5\", \"-2\"\n\"1\", \"0.0015\"\n\"1200.25\", \"3\"\n");
    check("       t        y\n     0.5       -2   # first\n       1   0.0015\n 1200.25        3\n");
}

#[test]
fn numbers_of_every_locale() {
    check("t;y\n0,5;-2\n1;0,0015\n1200,25;3\n");
    check("t;y\n0,5;-2\n1;1,5E-03\n1.200,25;3\n");
    check("t\ty\n0,5\t−2\n1\t0,0015\n1\u{202F}200,25\t+3\n");
    check("t y\n0,5 -2\n1 0,0015\n1200,25 3\n");
    check("t,y\n\"0,5\",-2\n1,\"0,0015\"\n\"1200,25\",3\n");
    check("t,y\n.5,-2.\n1,1.5D-03\n\"1,200.25\",3.0d0\n");
    check("t;y\n0.5;-2\n1;0.0015\n1'200.25;3\n");
    let one_column = read(b"y\n-2\n0,0015\n3\n", &Dialect::default()).unwrap();
    assert_eq!(column(&one_column, "y"), Ok(Y.to_vec()));
}

#[test]
fn the_decimal_mark_is_settled_by_the_whole_column() {
    let table =
        read(format!("t;y\n{}1;0,5\n", "1;1.250\n".repeat(999)).as_bytes(), &Dialect::default()).unwrap();
    assert_eq!(column(&table, "y").unwrap()[998..], [1250.0, 0.5]);
}

#[test]
fn a_long_table_is_read_in_parts_that_join_up() {
    let rows = 60_000;
    let row = |k: u32| format!("{}{k},{}.5\r\n", if k % 1000 == 7 { "# pause\n\n" } else { "" }, k % 97);
    let text = "t,y\n".to_owned() + &(0..rows).map(row).collect::<String>();
    let wanted: Vec<f64> =
        (0..rows).map(f64::from).chain((0..rows).map(|k| f64::from(k % 97) + 0.5)).collect();
    for text in [
        text.clone(),
        text.replace(',', "  "),
        text.replace(',', ";").replace('.', ","),
        text.replace("\n5,", "\n\"5\","),
    ] {
        let table = read(text.as_bytes(), &Dialect::default()).unwrap();
        assert!(*table.values == wanted);
        assert_eq!(table.describe_row(59_999), "row 60000 (line 60121)");
    }
    check_refused(&text.replace("\n50001,", "\n50001,x"), "on line 50103");
}

#[test]
fn what_surrounds_the_data() {
    for before in [
        "Run 5\n\n",
        "Sample A, second run\n",
        "Title,\n,\n",
        "# a comment, with a comma\n",
        "Operator,Ada\nTemperature,25 C\n\n",
        "% MATLAB\n",
    ] {
        check(&format!("{before}{CLEAN}"));
    }
    check(&format!("# {CLEAN}"));
    check(&format!("# made by a script\n# t y\n{}", &CLEAN[4..]));
    check(&CLEAN.replace("t,y\n", "t,y\ns,mV\n"));
    check(&CLEAN.replace("t,y\n", " T , Y \n[s],\n"));
    check(&CLEAN.replace("\n1,", "\n,\n# pause\n1,"));
    check("note,t,day,y\n\"a, b\",0.5,2024-01-31,-2\n#2,1,01/02/2024,0.0015\n\"two\nlines\",1200.25,,3\n");
}

#[test]
fn an_index_column_or_no_header_leaves_the_positions_alone() {
    for text in [
        ",t,y\n0,0.5,-2\n1,1,0.0015\n2,1200.25,3\n",
        "\"t\" \"y\"\n\"1\" 0.5 -2\n\"2\" 1 0.0015\n\"3\" 1200.25 3\n",
        ",0,1\n0,0.5,-2\n1,1,0.0015\n2,1200.25,3\n",
        &CLEAN[4..],
    ] {
        assert_eq!(*read(text.as_bytes(), &Dialect::default()).unwrap().values, [T, Y].concat(), "{text}");
    }
}

#[test]
fn missing_cells_keep_their_rows() {
    let table = read(b"t,y\n#N/A,1\n1,\n2,NA\n3,nan\n4\n5,6\n", &Dialect::default()).unwrap();
    assert_eq!(format!("{:?}", table.values), "[NaN, 1.0, 2.0, 3.0, 4.0, 5.0, 1.0, NaN, NaN, NaN, NaN, 6.0]");
    assert_eq!(table.describe_row(5), "row 6 (line 7)");
}

#[test]
fn what_cannot_be_known_is_refused() {
    check_refused("t,y\r\n\r\n1,2\r\n2,abc\r\n", "`abc` on line 4, column 2 (`y`) is not a number");
    check_refused("t,y\n1,2O\n2,3\n3,4\n", "`2O` on line 2");
    check_refused("t,y\n1,2\n2,5%\n", "`5%`");
    check_refused("t,y\n1,2\nt,z\n2,3\n", "`z` on line 3");
    check_refused("t,y\n1,01/02/2024\n2,03/02/2024\n", "day or the month");
    check_refused("t,y\n1,13/02/2024\n2,14/02/2024\n3,02/15/2024\n", "`02/15/2024` on line 4");
    check_refused("t,y\n1,$5\n2,€6\n3,$7\n", "`€6` on line 3");
    check_refused("t\ty\n1\t1,234\n2\t5,678\n", "decimal mark or a thousands separator");
    check_refused("t;y\n1;950\n2;1.234\n", "decimal mark or a thousands separator");
    check_refused("t;y\n1;1.5\n2;2,5\n3;3.5\n", "another decimal mark");
    check_refused("y,t,y\n1,2,3\n", "columns 1 and 3 are both named `y`");
    check_refused("t,y\n1,2\n2,3\n3,4,5\n", "line 4 has 3 cells");
    check_refused("t,y\n1,5,2,5\n2,5,3,5\n", "line 1 is passed over");
    check_refused("t y z\n1 2 3\n2 3\n3 4 5\n", "line 3 has 2 cells");
    check_refused("t,y,note\n1,2,ok\n2,3,\"open\n3,4,x\n4,5,x\n", "quote on line 3");
    check_refused("t,y\n", "no rows");
}

#[test]
fn rows_that_only_look_like_comments_or_units_are_data() {
    check("id,t,y\n#1,0.5,-2\n#2,1,0.0015\nS3,1200.25,3\n");
    check("#Gain,10\nid,t,y\n#A,0.5,-2\nB,1,0.0015\n#C,1200.25,3\n");
    check_with(format!("# {CLEAN}").as_bytes(), &Dialect { header: Some(true), ..Dialect::default() });
    check_refused("y;t\n1;1\n#WERT!;2\n3;3\n", "`#WERT!` on line 3");
    check_refused("y,t\n1,1\n#####,2\n3,3\n", "`#####` on line 3");
    check_refused("id,y\nA,#DIV/0!\nB,1.5\nC,2.5\n", "`#DIV/0!` on line 2");
    check_refused("id,y\nS1,lost\nS2,1.5\nS3,2.5\n", "`lost` on line 2");
}

#[test]
fn another_column_cannot_silently_multiply_by_a_thousand() {
    check_refused("t;y\n10.15;1,234\n10.30;2,345\n", "thousands separator");
    check_refused("ch,y\n\"1,2\",1.234\n\"2,3\",2.345\n", "thousands separator");
}

#[test]
fn a_guess_that_may_be_wrong_is_noted() {
    let notes = |text: &str| {
        let table = read(text.as_bytes(), &Dialect::default()).unwrap();
        let doubts =
            table.columns.into_iter().flat_map(|column| column.doubt).chain(table.doubt_of_positions);
        table.warnings.into_iter().chain(doubts).collect::<String>()
    };
    for (text, said) in [
        ("t;y\n1;1,5\n2;2.125\n3;3,5\n", "read as thousands"),
        ("t,y\n1,1,5\n2,2,5\n", "one name fewer"),
        ("t,y\n1,2\n2,4\n3,6\nall,4\n", "line 5 is read as data although it holds `all`"),
        ("id,y\na,2\nb,4\nTotal,6\n", "`Total`"),
        ("0,1\n0.5,1.5\n0.7,2.5\n", "if it names the columns"),
        ("t,y\n1,2\n2,4\n3,6\n,12\n", "the sum of the rows above"),
        ("t y\n1 2\n2 4\n3 6\n\n1 3\n2 5\n3 7\n", "another block of rows starts on line 6"),
        ("t,y\n1,2\n2,4\nlamp on\n3,6\n", "line 4, `lamp on`, is passed over"),
        ("a,b\n5,2\n6,4\n7,1\n\nt,y\n1,2\n2,4\n3,6\n4,8\n", "on lines 2 to 4, is left out"),
        ("t,y\n1,2\n2,9.9E37\n3,6\n4,5\n", "missing = \"9.9e37\""),
        ("t,y\n23:00:00,2\n23:30:00,4\n00:00:00,6\n", "midnight"),
        ("1,,2.5\n2,,3.5\n", "do not count column 2"),
        (",y,z\n400,1,2\n410,2,3\n", "do not count column 1"),
    ] {
        assert!(notes(text).contains(said), "{text}\n{}", notes(text));
    }
    for plain in [CLEAN, &CLEAN[4..], ",t,y\n0,0.5,-2\n1,1,3\n", "t;y\n0,5;1.200\n1,5;950\n"] {
        assert_eq!(notes(plain), "", "{plain}");
    }
}

#[test]
fn dates_times_money_and_truths() {
    // 2024-01-31 is 54 years, with 13 leap days, and 30 days after 1970-01-01.
    const DAY: f64 = 54.0 * 365.0 + 13.0 + 30.0;
    let value = |cell: &str| column(&read(format!("t;y\n1;{cell}\n").as_bytes(), &Dialect::default())?, "y");
    let dates = [
        "2024-01-31",
        "2024/1/31",
        "31.01.24",
        "1/31/2024",
        "31-Jan-24",
        "January 31, 2024",
        "2024-01-31T05:30+05:30",
    ];
    let others = [
        ("2024-01", DAY - 30.0),
        ("1/31/2024 6:00 PM", DAY + 0.75),
        ("2024-01-31 12:00:00Z", DAY + 0.5),
        ("1969-12-31", -1.0),
        ("25:00:01,5", 90_001.5),
        ("1:02.5", 62.5),
        ("12:30 AM", 1800.0),
        ("12,1 %", 0.121),
        ("-$1,200.50", -1200.5),
        ("($3)", -3.0),
        ("1.200,50 €", 1200.5),
        ("True", 1.0),
    ];
    for (cell, wanted) in dates.map(|cell| (cell, DAY)).into_iter().chain(others) {
        assert_eq!(value(cell), Ok(vec![wanted]), "{cell}");
    }
    for cell in ["2023-02-29", "24-01-31", "1:75:00", "2024-01-31 25:00"] {
        assert!(value(cell).is_err(), "{cell}");
    }
    let dialect = Dialect { day_first: Some(true), minutes_first: Some(true), ..Dialect::default() };
    assert_eq!(*read(b"t,y\n01/02/2024,12:30\n", &dialect).unwrap().values, [DAY + 1.0, 750.0]);
    let stamped = read(b"t y\n2024-01-31 12:00:00 5\n2024-01-31 18:00:00 6\n", &Dialect::default()).unwrap();
    assert_eq!(*stamped.values, [DAY + 0.5, DAY + 0.75, 5.0, 6.0]);
}

#[test]
fn the_longest_block_is_found_at_any_size() {
    for (rows, settings) in [(5, 3), (5, 40), (3000, 700), (40_000, 3)] {
        for separator in [",", "\t", " ", ";"] {
            let above: String =
                (0..settings).map(|k| format!("Setting{k},{}\n", k % 2 * 7).replace(",0", ",off")).collect();
            let body: String = (0..rows).map(|k| format!("{k},{}.25\n", k % 9)).collect();
            let text = format!("{above}\nt,y\n{body}\n[Notes]\nGain,3\nSlit,100\n").replace(',', separator);
            let table = read(text.as_bytes(), &Dialect::default()).unwrap();
            assert_eq!(column(&table, "t"), Ok((0..rows).map(f64::from).collect()), "{rows} {separator:?}");
            assert!(table.warnings.is_empty(), "{:?}", table.warnings);
        }
    }
}

#[test]
fn a_byte_order_mark_decides_the_encoding() {
    let table = read(b"\xEF\xBB\xBFnote \xFF\nt,\xC2\xB5\n1,2\n", &Dialect::default()).unwrap();
    assert_eq!(table.columns[1].name, "µ");
}

#[test]
fn each_of_20000_columns_is_found() {
    let line = |cell: &dyn Fn(usize) -> String| (0..20_000).map(cell).collect::<Vec<_>>().join(",") + "\n";
    let text = line(&|k| format!("c{k}")) + &line(&|k| k.to_string()).repeat(3);
    let table = read(text.as_bytes(), &Dialect::default()).unwrap();
    assert!((0..20_000).all(|k| table.find(&format!("C{k}")) == Ok((k, None))));
}

#[test]
fn own_marks_for_missing_cells_and_a_last_line() {
    let dialect =
        Dialect { missing: vec!["-99.9".into(), "lost".into()], last_line: Some(5), ..Dialect::default() };
    let table = read(b"t,y\n1,lost\n2,-99.90\n3,5\n4,6\n5,7\n", &dialect).unwrap();
    assert_eq!(format!("{:?}", column(&table, "y").unwrap()), "[NaN, NaN, 5.0, 6.0]");
}

#[test]
fn settings_override_every_guess() {
    let dialect = Dialect {
        separator: Separator::parse(":"),
        decimal_comma: Some(true),
        skip: 2,
        footer: 2,
        ..Dialect::default()
    };
    check_with(b"1:2\n3:4\nt:y\n0,500:-2\n1:0,0015\n1.200,25:3\n\nsum:1\nend\n\n", &dialect);
}

#[test]
#[cfg(feature = "workbooks")]
fn a_workbook_is_read_like_text() {
    let bytes = include_bytes!("../../tests/fixtures/runs.xlsx");
    check_with(bytes, &Dialect::default());
    check_with(bytes, &Dialect { sheet: Some("Run 2".into()), ..Dialect::default() });
    assert!(
        read(bytes, &Dialect { sheet: Some("Run 3".into()), ..Dialect::default() })
            .unwrap_err()
            .sentence()
            .contains("`Run 1` and `Run 2`")
    );
}

#[test]
fn no_table_panics() {
    const PIECES: [&str; 32] = [
        ":",
        "/",
        "2024-01-31",
        "12:30",
        "%",
        "$",
        "Total",
        "  ",
        "\n1,2\n",
        "-99.9",
        ",",
        ";",
        "\t",
        " ",
        "\n",
        "\n",
        "\r",
        "\"",
        "#",
        "1",
        "2.5",
        "3,5",
        "1.000",
        "-",
        "e",
        "NA",
        "t",
        "é",
        "sep=",
        "\u{FEFF}",
        "(s)",
        "\0",
    ];
    let mut random = fastrand::Rng::with_seed(8);
    let count = std::env::var("RAPHSON_CASES").map_or(20_000, |count| count.parse().unwrap());
    for _ in 0..count {
        let text: String = (0..random.usize(..30)).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
        let dialect = Dialect {
            header: [None, None, Some(true), Some(false)][random.usize(..4)],
            skip: random.usize(..4) / 3,
            footer: random.usize(..4) / 3,
            last_line: (random.usize(..8) == 0).then(|| random.usize(..6)),
            ..Dialect::default()
        };
        let table = std::panic::catch_unwind(|| read(text.as_bytes(), &dialect))
            .unwrap_or_else(|_| panic!("{text:?} with {dialect:?}"));
        let Ok(table) = table else { continue };
        assert_eq!(table.values.len(), table.rows * table.columns.len());
        let texts = (0..table.columns.len()).filter_map(|k| table.labels(k));
        assert!(texts.flatten().all(|labels| labels.codes.len() == table.rows), "{text:?} with {dialect:?}");
    }
}
