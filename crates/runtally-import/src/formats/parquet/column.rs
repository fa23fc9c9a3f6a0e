//! One flat column's values, as JSON has them.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::RowGroupReader;
use parquet::schema::types::ColumnDescPtr;
use runtally_store::Timestamp;
use runtally_text::Json;

/// No setting or name is longer, and a dictionary can repeat one text in every row for nothing.
const MAX_TEXT_BYTES: usize = 1024;

pub(super) struct Column {
    reader: ColumnReader,
    about: ColumnDescPtr,
}

impl Column {
    pub(super) fn open(group: &dyn RowGroupReader, place: usize) -> Result<Self> {
        let about = group.metadata().schema_descr().column(place);
        Ok(Self { reader: group.get_column_reader(place)?, about })
    }

    /// The cells of the next `count` rows.
    pub(super) fn read(&mut self, count: usize) -> Result<Vec<Json>> {
        let about = &self.about;
        let present = about.max_def_level();
        match &mut self.reader {
            ColumnReader::BoolColumnReader(it) => {
                cells(it, count, present, &|flag| Json::Bool(*flag))
            }
            ColumnReader::FloatColumnReader(it) => {
                cells(it, count, present, &|float| Json::Float((*float).into()))
            }
            ColumnReader::DoubleColumnReader(it) => {
                cells(it, count, present, &|float| Json::Float(*float))
            }
            ColumnReader::Int32ColumnReader(it) => {
                cells(it, count, present, &|whole| match about.converted_type() {
                    ConvertedType::UINT_32 => Json::Integer(whole.cast_unsigned().into()),
                    ConvertedType::DATE => time(i64::from(*whole) * 86_400_000),
                    _ => integer((*whole).into(), about),
                })
            }
            ColumnReader::Int64ColumnReader(it) => {
                cells(it, count, present, &|whole| long(*whole, about))
            }
            ColumnReader::Int96ColumnReader(it) => {
                cells(it, count, present, &|moment| time(moment.to_millis()))
            }
            ColumnReader::ByteArrayColumnReader(it) => {
                cells(it, count, present, &|it| bytes(it.data(), about))
            }
            ColumnReader::FixedLenByteArrayColumnReader(it) => {
                cells(it, count, present, &|it| bytes(it.data(), about))
            }
        }
    }
}

/// A row has a value where its definition level is `present`.
fn cells<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    count: usize,
    present: i16,
    convert: &dyn Fn(&T::T) -> Json,
) -> Result<Vec<Json>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    if reader.read_records(count, Some(&mut levels), None, &mut values)?.0 < count {
        return Err(ParquetError::General("a column ends before its last row".into()));
    }
    levels.resize(count, present);
    let mut values = values.iter();
    let cell = |level: &i16| if *level == present { values.next().map(convert) } else { None };
    Ok(levels.iter().map(cell).map(|cell| cell.unwrap_or(Json::Null)).collect())
}

fn time(millis: i64) -> Json {
    Timestamp::from_millis(millis).map_or(Json::Null, |time| Json::Text(time.to_string()))
}

fn integer(whole: i128, about: &ColumnDescPtr) -> Json {
    match about.converted_type() {
        ConvertedType::DECIMAL => {
            format!("{whole}e-{}", about.type_scale()).parse().map_or(Json::Null, Json::Float)
        }
        _ => Json::Integer(whole),
    }
}

fn long(whole: i64, about: &ColumnDescPtr) -> Json {
    match (about.logical_type_ref(), about.converted_type()) {
        (Some(LogicalType::Timestamp(kind)), _) if kind.unit == TimeUnit::NANOS => {
            time(whole / 1_000_000)
        }
        (_, ConvertedType::TIMESTAMP_MICROS) => time(whole / 1000),
        (_, ConvertedType::TIMESTAMP_MILLIS) => time(whole),
        (_, ConvertedType::UINT_64) => Json::Integer(whole.cast_unsigned().into()),
        _ => integer(whole.into(), about),
    }
}

fn bytes(data: &[u8], about: &ColumnDescPtr) -> Json {
    match (about.logical_type_ref(), data) {
        (Some(LogicalType::Float16), [low, high]) => {
            Json::Float(half::f16::from_le_bytes([*low, *high]).to_f64())
        }
        (_, [first, rest @ ..])
            if about.converted_type() == ConvertedType::DECIMAL && rest.len() < 16 =>
        {
            let whole = rest
                .iter()
                .fold(i128::from(first.cast_signed()), |sum, byte| sum << 8 | i128::from(*byte));
            integer(whole, about)
        }
        _ => Json::Text(String::from_utf8_lossy(&data[..data.len().min(MAX_TEXT_BYTES)]).into()),
    }
}
