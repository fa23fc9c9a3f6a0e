//! TensorBoard's event files: protocol buffers in TFRecord framing.

mod hparams;

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use prost::Message;
use runtally_track::Manifest;

use crate::record::Step;
use crate::sink::Sink;
use crate::source::SourceFile;
use crate::{Error, ErrorKind, Result, columns, unpack};

/// A length and its checksum come before a record, and the data's checksum after it.
const HEADER_BYTES: u64 = 12;
const FOOTER_BYTES: u64 = 4;
const MAX_RECORD_BYTES: u64 = runtally_text::MAX_DOCUMENT_BYTES as u64;

// Only the fields that scalars need, under the numbers that TensorFlow's schemas give them.

#[derive(Message)]
struct Event {
    #[prost(double, tag = "1")]
    wall_time: f64,
    #[prost(int64, tag = "2")]
    step: i64,
    #[prost(string, tag = "3")]
    file_version: String,
    #[prost(message, optional, tag = "5")]
    summary: Option<Summary>,
}

#[derive(Message)]
struct Summary {
    #[prost(message, repeated, tag = "1")]
    values: Vec<Entry>,
}

#[derive(Message)]
struct Entry {
    #[prost(string, tag = "1")]
    tag: String,
    #[prost(float, optional, tag = "2")]
    simple_value: Option<f32>,
    #[prost(message, optional, tag = "8")]
    tensor: Option<Tensor>,
    #[prost(message, optional, tag = "9")]
    metadata: Option<Metadata>,
}

#[derive(Message)]
struct Metadata {
    #[prost(message, optional, tag = "1")]
    plugin: Option<Plugin>,
}

#[derive(Message)]
struct Plugin {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(bytes = "vec", tag = "2")]
    content: Vec<u8>,
}

#[derive(Message)]
struct Tensor {
    #[prost(int32, tag = "1")]
    data_type: i32,
    #[prost(bytes = "vec", tag = "4")]
    content: Vec<u8>,
    #[prost(float, repeated, tag = "5")]
    floats: Vec<f32>,
    #[prost(double, repeated, tag = "6")]
    doubles: Vec<f64>,
    #[prost(int32, repeated, tag = "7")]
    ints: Vec<i32>,
    #[prost(int64, repeated, tag = "10")]
    longs: Vec<i64>,
    #[prost(uint32, repeated, tag = "13")]
    halves: Vec<u32>,
}

impl Tensor {
    const FLOAT: i32 = 1;
    const DOUBLE: i32 = 2;
    const INT32: i32 = 3;
    const INT64: i32 = 9;
    const BFLOAT16: i32 = 14;
    const HALF: i32 = 19;

    /// The number, if the tensor holds just one: as raw bytes, or in the list for its type.
    fn scalar(&self) -> Option<f64> {
        fn only<T: Copy, const N: usize>(
            list: &[T],
            content: &[u8],
            from_bytes: fn([u8; N]) -> T,
        ) -> Option<T> {
            if let [one] = list { Some(*one) } else { content.try_into().ok().map(from_bytes) }
        }
        let half = || {
            u16::try_from(only(&self.halves, &self.content, |b| u16::from_le_bytes(b).into())?).ok()
        };
        match self.data_type {
            Self::FLOAT => only(&self.floats, &self.content, f32::from_le_bytes).map(f64::from),
            Self::DOUBLE => only(&self.doubles, &self.content, f64::from_le_bytes),
            Self::INT32 => only(&self.ints, &self.content, i32::from_le_bytes).map(f64::from),
            Self::INT64 => {
                only(&self.longs, &self.content, i64::from_le_bytes).map(|long| long as f64)
            }
            Self::BFLOAT16 => half().map(|bits| half::bf16::from_bits(bits).to_f64()),
            Self::HALF => half().map(|bits| half::f16::from_bits(bits).to_f64()),
            _ => None,
        }
    }
}

fn masked_crc(bytes: &[u8]) -> [u8; 4] {
    crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
}

/// The length in a record's header, if its checksum holds.
pub(super) fn record_length(header: &[u8]) -> Option<u64> {
    let (length, rest) = header.split_first_chunk()?;
    rest.starts_with(&masked_crc(length)).then(|| u64::from_le_bytes(*length))
}

struct Events<R> {
    source: BufReader<R>,
    offset: u64,
    record: Vec<u8>,
    is_cut_short: bool,
}

impl<R: Read> Events<R> {
    fn new(source: R) -> Self {
        Self { source: BufReader::new(source), offset: 0, record: Vec::new(), is_cut_short: false }
    }

    fn next(&mut self) -> Result<Option<Event>> {
        let offset = self.offset;
        let damaged =
            |how| Error::malformed(format!("the record at byte {offset} is damaged: {how}"));
        if !self.fill(HEADER_BYTES)? {
            self.is_cut_short = !self.record.is_empty();
            return Ok(None);
        }
        let length =
            record_length(&self.record).ok_or_else(|| damaged("its length's checksum is wrong"))?;
        if length > MAX_RECORD_BYTES {
            return Err(Error::new(
                ErrorKind::LimitExceeded,
                format!("the record at byte {offset} is over 256 MiB"),
            ));
        }
        self.is_cut_short = !self.fill(length + FOOTER_BYTES)?;
        match self.record.split_last_chunk() {
            _ if self.is_cut_short => Ok(None),
            Some((data, crc)) if masked_crc(data) == *crc => {
                Event::decode(data).map(Some).map_err(|_| damaged("it is not an event"))
            }
            _ => Err(damaged("its checksum is wrong")),
        }
    }

    /// Reads the next `bytes` bytes, and says whether there were that many.
    fn fill(&mut self, bytes: u64) -> Result<bool> {
        self.record.clear();
        let read = self.source.by_ref().take(bytes).read_to_end(&mut self.record)? as u64;
        self.offset += read;
        Ok(read == bytes)
    }
}

fn open(path: &Path) -> Result<Events<impl Read>> {
    Ok(Events::new(unpack::unpacked(File::open(path)?)?))
}

/// Datasets use the same framing, but only an event file starts by naming its version.
pub(super) fn is_event_file(path: &Path) -> bool {
    let first = open(path).and_then(|mut events| events.next()).ok().flatten();
    first.is_some_and(|event| event.file_version.starts_with("brain.Event"))
}

/// False only for a sound file without a scalar, such as one with just a graph or images.
pub(crate) fn may_have_scalars(path: &Path) -> bool {
    let search = || {
        let (mut events, mut others) = (open(path)?, HashSet::new());
        while let Some(event) = events.next()? {
            if event
                .summary
                .iter()
                .flat_map(|summary| &summary.values)
                .any(|entry| scalar(entry, &mut others).is_some())
            {
                return Ok(true);
            }
        }
        Result::<_>::Ok(false)
    };
    search().unwrap_or(true)
}

/// Only a tag's first entry names its plugin, so `others` remembers the tags that are no scalars.
fn scalar(entry: &Entry, others: &mut HashSet<String>) -> Option<f64> {
    let plugin = entry.metadata.as_ref().and_then(|metadata| metadata.plugin.as_ref());
    if plugin.is_some_and(|plugin| !["", "scalars"].contains(&plugin.name.as_str())) {
        others.insert(entry.tag.clone());
    }
    let tensor = entry.tensor.as_ref().filter(|_| !others.contains(&entry.tag));
    entry.simple_value.map(f64::from).or_else(|| tensor?.scalar())
}

/// The files of one folder are one run: each restart begins another, named by its time.
pub(super) fn read(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let run = sink.only_run(Manifest::default())?;
    let (mut events, mut others) = (Events::new(file.open(&sink.progress)?), HashSet::new());
    while let Some(event) = events.next()? {
        let time = columns::time_from_seconds(event.wall_time).filter(|_| event.wall_time > 0.0);
        for entry in event.summary.iter().flat_map(|summary| &summary.values) {
            let plugin = entry.metadata.as_ref().and_then(|metadata| metadata.plugin.as_ref());
            if let Some(plugin) = plugin.filter(|plugin| plugin.name == hparams::PLUGIN) {
                sink.add_logged_settings(hparams::settings(&plugin.content));
            } else if let Some(value) = scalar(entry, &mut others) {
                let pushed =
                    sink.push_named(run, &entry.tag, Step::signed(event.step), value, time);
                pushed.or_else(|error| sink.tolerate(error))?;
            } else {
                sink.notes.not_a_number(&entry.tag);
            }
        }
    }
    if events.is_cut_short {
        sink.notes
            .add(format!("the last record of {} is cut short, so it was left out", file.name));
    }
    Ok(())
}
