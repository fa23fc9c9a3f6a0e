//! Writers of the binary formats, which follow their specifications and share nothing with the readers.

use std::fmt::Write as _;
use std::io::{Cursor, Write};
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArrayType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use prost::encoding::{bytes, double, float, int64};

pub(crate) fn field(tag: u32, content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut out = Vec::new();
    bytes::encode(tag, &content.as_ref().to_vec(), &mut out);
    out
}

pub(crate) fn integer(tag: u32, value: i64) -> Vec<u8> {
    let mut out = Vec::new();
    int64::encode(tag, &value, &mut out);
    out
}

fn event(step: i64, entry: &[u8]) -> Vec<u8> {
    let masked = |bytes: &[u8]| {
        crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
    };
    let event = [integer(2, step), field(5, field(1, entry))].concat();
    let length = (event.len() as u64).to_le_bytes();
    [&length[..], &masked(&length), &event, &masked(&event)].concat()
}

/// An event file with a scalar for each tag, step and value.
pub(crate) fn events(scalars: &[(&str, i64, f32)]) -> Vec<u8> {
    let scalar = |(tag, step, value): &(&str, i64, f32)| {
        let mut entry = field(1, tag);
        float::encode(2, value, &mut entry);
        event(*step, &entry)
    };
    scalars.iter().flat_map(scalar).collect()
}

/// The event that starts a session with these settings.
pub(crate) fn hparams(settings: &[(&str, f64)]) -> Vec<u8> {
    let setting = |(name, number): &(&str, f64)| {
        let mut value = Vec::new();
        double::encode(2, number, &mut value);
        field(1, [field(1, name), field(2, value)].concat())
    };
    let start = field(3, settings.iter().flat_map(setting).collect::<Vec<_>>());
    let plugin = field(1, [field(1, "hparams"), field(2, start)].concat());
    event(0, &[field(1, "_hparams_/session_start_info"), field(9, plugin)].concat())
}

/// Items whose keys are nested at each dot, and whose values are JSON.
pub(crate) fn items(pairs: &[(&str, &str)]) -> Vec<u8> {
    let item = |(key, json): &(&str, &str)| {
        let keys = key.split('.').flat_map(|part| field(2, part));
        field(1, keys.chain(field(16, json)).collect::<Vec<_>>())
    };
    pairs.iter().flat_map(item).collect()
}

pub(crate) fn wandb(records: &[Vec<u8>]) -> Vec<u8> {
    const BLOCK: usize = 32 << 10;
    let mut file = b":W&B\xe1\xbe\0".to_vec();
    for record in records {
        let (mut rest, mut is_first) = (&record[..], true);
        while is_first || !rest.is_empty() {
            if BLOCK - file.len() % BLOCK < 7 {
                file.resize(file.len().next_multiple_of(BLOCK), 0);
            }
            let (data, after) = rest.split_at(rest.len().min(BLOCK - file.len() % BLOCK - 7));
            let kind = match (is_first, after.is_empty()) {
                (true, true) => 1,
                (true, false) => 2,
                (false, false) => 3,
                (false, true) => 4,
            };
            file.extend(crc32fast::hash(&[&[kind], data].concat()).to_le_bytes());
            file.extend(u16::try_from(data.len()).unwrap().to_le_bytes());
            file.extend([&[kind], data].concat());
            (rest, is_first) = (after, false);
        }
    }
    file
}

pub(crate) fn gzip(content: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(content).unwrap();
    packer.finish().unwrap()
}

pub(crate) fn zstd(content: &[u8]) -> Vec<u8> {
    zstd::encode_all(content, 1).unwrap()
}

/// Steps 1 to 3 with a nested `val.loss` that the second lacks, and `note` in every row.
pub(crate) fn parquet(compression: Compression, note: &[u8]) -> Vec<u8> {
    let schema = "message log { required int64 step; optional group val { optional double loss; } \
                  required binary note (UTF8); }";
    let properties = WriterProperties::builder().set_compression(compression).build();
    let (schema, mut file) = (Arc::new(parse_message_type(schema).unwrap()), Vec::new());
    let mut writer = SerializedFileWriter::new(&mut file, schema, properties.into()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int64Type>().write_batch(&[1, 2, 3], None, None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<DoubleType>().write_batch(&[0.5, 0.25], Some(&[2, 1, 2]), None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    let notes = [note, b"", b""].map(|note| note.to_vec().into());
    column.typed::<ByteArrayType>().write_batch(&notes, None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.close().unwrap();
    file
}

/// A workbook whose sheets have these cells, each as `A1=text`, with spaces between them.
pub(crate) fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, content: String| {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    };
    let (mut names, mut links) = (String::new(), String::new());
    for (id, (name, cells)) in (1..).zip(sheets) {
        write!(names, r#"<sheet name="{name}" sheetId="{id}" r:id="r{id}"/>"#).unwrap();
        write!(
            links,
            r#"<Relationship Id="r{id}" Type="{RELATION}/worksheet" Target="worksheets/{id}.xml"/>"#
        )
        .unwrap();
        let cell = |cell: &str| match cell.split_once('=').unwrap() {
            (at, number) if number.parse::<f64>().is_ok() => {
                format!(r#"<c r="{at}"><v>{number}</v></c>"#)
            }
            (at, text) => format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#),
        };
        let cells: String = cells.split(' ').map(cell).collect();
        add(
            &format!("xl/worksheets/{id}.xml"),
            format!("<worksheet><sheetData><row>{cells}</row></sheetData></worksheet>"),
        );
    }
    let book = format!(
        r#"<Relationship Id="r" Type="{RELATION}/officeDocument" Target="xl/workbook.xml"/>"#
    );
    add("_rels/.rels", format!("<Relationships>{book}</Relationships>"));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>"));
    add(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{RELATION}"><sheets>{names}</sheets></workbook>"#),
    );
    archive.finish().unwrap().into_inner()
}
