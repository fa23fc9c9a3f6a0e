//! Files as people save them read like clean ones.
#![cfg(test)]

use std::io::Read;

use runtally_text::{
    DecimalMark, Decoder, ErrorKind, Json, JsonLines, Numbers, Table, TableOptions,
};

/// Hands over one byte at a time, as a slow pipe may.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(&mut out[..1])
    }
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    let files = [
        "step é\nb\n".into(),
        "\u{feff}step é\r\nb\r".into(),
        utf16("\u{feff}step é\r\nb\n", u16::to_le_bytes),
        utf16("\u{feff}step é\nb\n", u16::to_be_bytes),
    ];
    for file in files {
        assert_eq!(Decoder::new(&file[..]).read_all().unwrap(), "step é\nb\n");
        assert_eq!(Decoder::new(Trickle(&file)).read_all().unwrap(), "step é\nb\n");
    }
    let mut cyrillic = Decoder::with_encoding(&b"\xf8\xe0\xe3"[..], "cp1251".parse().ok());
    assert_eq!(cyrillic.read_all().unwrap(), "шаг");
}

#[test]
fn no_encoding_is_guessed() {
    let read = |file: &[u8], encoding: &str| {
        let read = Decoder::with_encoding(file, encoding.parse().ok()).read_all();
        read.map_err(|error| (error.kind(), error.line()))
    };
    let (cyrillic, unmarked) = (b"a\nF1 \xf2", utf16("step,loss\n", u16::to_le_bytes));
    assert_eq!(read(cyrillic, ""), Err((ErrorKind::InvalidEncoding, Some(2))));
    assert_eq!(read(cyrillic, "cp1251").unwrap(), "a\nF1 т");
    assert_eq!(read(cyrillic, "shift_jis"), Err((ErrorKind::InvalidEncoding, Some(2))));
    assert_eq!(read("\u{feff}é".as_bytes(), "cp1252").unwrap(), "é", "a mark wins");
    assert_eq!(read(b"\xff\xfea\0\0\xd8b\0", ""), Err((ErrorKind::InvalidEncoding, Some(1))));
    assert_eq!(read("a\u{fffd}".as_bytes(), "").unwrap(), "a\u{fffd}");
    assert_eq!(read(&unmarked, ""), Err((ErrorKind::NotText, None)));
    assert_eq!(read(&unmarked, "utf-16le").unwrap(), "step,loss\n");
}

#[test]
fn what_is_not_one_text_is_refused() {
    let junk: Vec<u8> =
        (0..4096_u32).map(|n| n.wrapping_mul(2_654_435_761).to_be_bytes()[0]).collect();
    for file in [&junk[..], &[0; 100], b"\x1f\x8b\x08\0"] {
        assert_eq!(Decoder::new(file).read_all().unwrap_err().kind(), ErrorKind::NotText);
    }
    let mixed = Decoder::new(&b"\xc3\xa9\nok\n\xe9 x\n"[..]).read_all().unwrap_err();
    assert_eq!((mixed.kind(), mixed.line()), (ErrorKind::InvalidEncoding, Some(3)));
    let endless = Decoder::new(std::io::repeat(b'x')).peek(1).map(drop).unwrap_err();
    assert_eq!(endless.kind(), ErrorKind::LimitExceeded);
}

type Rows = Vec<(u64, f64)>;

fn read_table(text: &str) -> runtally_text::Result<(Vec<String>, Rows)> {
    let mut table =
        Table::open(Decoder::new(text.as_bytes()), &TableOptions::new().known_columns(["step"]))?;
    let (mut numbers, mut rows) = (table.numbers(), Vec::new());
    while let Some(row) = table.next_row()? {
        rows.push((numbers.whole(row.cell(0))?, numbers.float(row.cell(1))?));
    }
    Ok((table.header()[..2].to_vec(), rows))
}

#[test]
fn a_table_reads_the_same_however_it_is_saved() {
    let saved = [
        "step,loss\n1,0.5\n2000,-1234.5",
        "step,loss\n1,0.5\n2000,-1234.5\n\0\0\0\0\0\0\0\0",
        "step;loss\n1;0,5\n2.000;-1.234,5\n",
        "step\tloss\n1.0\t5e-1\n2e3\t−1234.5\n",
        "sep=;\nstep;loss\n1;0,5\n2\u{a0}000;1\u{a0}234,5-\n",
        "My run, again\n\nExported:,today\nstep,loss\n1,50%\n\"2,000\",\"(1,234.5)\"\n",
        "  step,   loss,\n   1, \"0.5\",\n\n  \n,,\n\u{feff}step,loss\n2000,-1234.5,\n",
        "```csv\nstep,loss,note\n1,0.5,\"a;b\nc\"\n2000,-1234.5,d;e\n```\n",
        ",train\nstep,loss\n1,\"0,5\"\n2000,\"-1234,5\"\n",
    ];
    for text in saved {
        let expected = (vec!["step".into(), "loss".into()], vec![(1, 0.5), (2000, -1234.5)]);
        assert_eq!(read_table(text), Ok(expected), "{text:?}");
    }
}

#[test]
fn a_header_without_a_known_name_is_found_below_a_title() {
    for (text, header) in
        [("Run 7\n\nn,loss\n1,2\n", &["n", "loss"][..]), ("Run\nloss\n0,5\n0,25\n", &["loss"])]
    {
        assert_eq!(
            Table::open(Decoder::new(text.as_bytes()), &TableOptions::new()).unwrap().header(),
            header
        );
    }
}

#[test]
fn a_bad_table_is_refused_with_its_line() {
    let files = [
        ("", ErrorKind::Empty, None),
        ("1,2\n3,4\n", ErrorKind::Malformed, None),
        ("step;loss\n1;1,234\n", ErrorKind::AmbiguousNumber, None),
        ("step,loss\n1,2\n\n\n3,4,5\n6,7\n", ErrorKind::Malformed, Some(5)),
        ("step,loss,note\n1,2,x\n3,4,\"open\n5,6,y\n", ErrorKind::Malformed, Some(3)),
        ("step,loss,acc\n1,2,3\n4,5,6\n7,0.1", ErrorKind::CutShort, Some(4)),
        ("step,loss\n1,2\n3,1e-", ErrorKind::CutShort, Some(3)),
        ("step,loss\n1,2\n3,0.1\0\0\0\0", ErrorKind::CutShort, Some(3)),
        ("step,loss\n1,0.125\n2,0.1\0\n9,0.125\n", ErrorKind::Malformed, Some(3)),
        ("step,loss\n1,0.125\n\0\n9,0.125\n", ErrorKind::Malformed, Some(3)),
        ("step;tokens\n0;12.500\n1.000;25.000\n", ErrorKind::AmbiguousNumber, None),
    ];
    for (text, kind, line) in files {
        let error = read_table(text).unwrap_err();
        assert_eq!((error.kind(), error.line()), (kind, line), "{text:?}: {error}");
    }
}

#[test]
fn numbers_are_exact_or_refused() {
    let mut numbers = Numbers::new(Some(DecimalMark::Point));
    assert_eq!(numbers.whole("18446744073709551615.0"), Ok(u64::MAX));
    assert_eq!(numbers.whole("1200e-2"), Ok(12));
    for cell in ["1.5", "-1", "nan", "18446744073709551616", "1e999999999999"] {
        assert!(numbers.whole(cell).is_err(), "{cell}");
    }
    for cell in ["0,5", "1,23", "--1", "1 2", "2026-03-01", "about 3"] {
        assert!(numbers.float(cell).is_err(), "{cell}");
    }
    assert!(Numbers::new(Some(DecimalMark::Comma)).float("nan").unwrap().is_nan());
}

#[test]
fn json_lines_go_on_after_a_bad_line() {
    let text =
        "// note\n{\"a\": -Infinity},\n{\"a\": \n=======\n{\"a\": 18446744073709551616}\n{\"a\": 1";
    let read: Vec<_> = JsonLines::new(Decoder::new(text.as_bytes()))
        .map(|line| line.map(|(_, json)| json.get("a").cloned()).map_err(|e| (e.kind(), e.line())))
        .collect();
    let expected = [
        Ok(Some(Json::Float(f64::NEG_INFINITY))),
        Err((ErrorKind::Malformed, Some(3))),
        Err((ErrorKind::Malformed, Some(4))),
        Ok(Some(Json::Integer(1 << 64))),
        Err((ErrorKind::CutShort, Some(6))),
    ];
    assert_eq!(read, expected);
    assert_eq!(Json::parse(&"[".repeat(100_000)).unwrap_err().kind(), ErrorKind::LimitExceeded);
}

#[test]
fn a_json_file_reads_the_same_at_any_size_and_in_any_encoding() {
    for padding in (4070..4100).chain([0]) {
        let text = format!("{{\"a\":\r\n\"é{}\"}}", "x".repeat(padding));
        let expected = Json::parse(&text).unwrap();
        let marked = format!("\u{feff}{text}").into_bytes();
        for bytes in
            [text.clone().into_bytes(), marked, utf16(&format!("\u{feff}{text}"), u16::to_le_bytes)]
        {
            assert_eq!(Json::from_reader(Trickle(&bytes)).unwrap(), expected);
        }
        let followed = format!("{{}}{}x", " ".repeat(padding + 20));
        assert_eq!(
            Json::from_reader(followed.as_bytes()).unwrap_err().kind(),
            ErrorKind::Malformed
        );
    }
}
