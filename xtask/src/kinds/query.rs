use anyhow::{Result, bail};
use runtally::canon::Value;
use runtally::query::{Alignment, Axis, Curve, Smoothing, StatisticsRow};

use runtally_kit::vectors::{Fields, array, floats};

pub(super) fn align(input: &Value) -> Result<Value> {
    let axis: Axis = input.field::<String>("axis")?.parse()?;
    let curve = |series: &Value| {
        let pairs: Vec<(u64, Value)> = series.to()?;
        let (steps, values): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        let (values, last) = (floats(&values)?, steps.iter().copied().max().unwrap_or(0));
        Ok(match axis {
            Axis::Step => {
                Curve::new(&steps.iter().map(|step| *step as f64).collect::<Vec<_>>(), &values)
            }
            Axis::Progress => Curve::over_progress(&steps, &values, last),
            _ => bail!("pairs of a step and a value have no `{}` axis", axis.as_str()),
        })
    };
    let curves = input.items("series")?.iter().map(curve).collect::<Result<Vec<_>>>()?;
    let (grid, fill) =
        (input.at("grid")?.to_string().parse()?, input.field::<String>("fill")?.parse()?);
    let aligned = Alignment::new(&curves[..], grid, fill)?;

    let columns = (0..curves.len())
        .map(|index| aligned.column(index).map(array))
        .collect::<Result<Vec<_>, _>>()?;
    let statistics = aligned.statistics()?;
    let column = |pick: fn(StatisticsRow) -> Option<f64>| {
        array(statistics.rows().map(|row| row.and_then(pick)))
    };
    Ok(Value::from([
        ("x", array(aligned.x().iter().copied())),
        ("columns", columns.into()),
        ("count", array(statistics.rows().map(|row| row.map_or(0, |row| row.count)))),
        ("mean", column(|row| Some(row.mean))),
        ("min", column(|row| Some(row.min))),
        ("max", column(|row| Some(row.max))),
        ("std", column(|row| row.std_dev)),
    ]))
}

pub(super) fn smooth(input: &Value) -> Result<Value> {
    let mut values = floats(input.items("values")?)?;
    Smoothing::new(input.number("weight")?)?.apply(&mut values);
    Ok([("values", array(values))].into())
}
