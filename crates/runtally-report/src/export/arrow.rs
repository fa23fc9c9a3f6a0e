use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};

use super::stack::Stack;
use crate::{Comparison, Error, Result};

pub(super) fn write(comparisons: &[Comparison], out: &mut dyn Write) -> Result<()> {
    let stack = Stack::new(comparisons);
    let metric = stack.names_metrics().then(|| Field::new("metric", DataType::Utf8, false));
    let numbers = stack.names.iter().map(|name| Field::new(name, DataType::Float64, true));
    let schema = Arc::new(Schema::new(metric.into_iter().chain(numbers).collect::<Vec<_>>()));
    let mut writer =
        arrow_ipc::writer::FileWriter::try_new(out, &schema).map_err(Error::writing)?;
    stack.for_each_block(|metric, columns| {
        let metric = stack
            .names_metrics()
            .then(|| Arc::new(StringArray::from(vec![metric; columns[0].len()])) as ArrayRef);
        let numbers =
            columns.into_iter().map(|column| Arc::new(Float64Array::from(column)) as ArrayRef);
        let batch =
            RecordBatch::try_new(Arc::clone(&schema), metric.into_iter().chain(numbers).collect());
        batch.and_then(|batch| writer.write(&batch)).map_err(Error::writing)
    })?;
    writer.finish().map_err(Error::writing)
}
