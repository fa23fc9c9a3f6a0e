//! Picks trials from a list of one's own with a filter. It needs no feature.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_query::{Filter, Path, Record, Reduction, Result, Value};

struct Trial {
    model: &'static str,
    losses: Vec<f64>,
}

impl Record for Trial {
    fn get(&self, path: Path<'_>) -> Option<Value> {
        let losses = self.losses.iter().copied();
        match path {
            Path::Param("model") => Some(self.model.into()),
            Path::Metric("loss", Reduction::Min) => losses.reduce(f64::min).map(Value::from),
            Path::Metric("loss", Reduction::Max) => losses.reduce(f64::max).map(Value::from),
            Path::Metric("loss", _) => self.losses.last().copied().map(Value::from),
            _ => None,
        }
    }
}

fn main() -> Result<()> {
    let trials = [
        Trial { model: "vit-small", losses: vec![2.0, 0.2, 0.4] },
        Trial { model: "vit-large", losses: vec![2.0, 0.9, 0.5] },
        Trial { model: "resnet", losses: vec![2.0, 0.3, 0.1] },
    ];
    let filter: Filter = "params.model LIKE 'vit%' AND min(metrics.loss) < 0.3".parse()?;
    let chosen: Vec<_> =
        trials.iter().filter(|it| filter.matches(*it)).map(|it| it.model).collect();
    assert_eq!(chosen, ["vit-small"]);
    println!("{chosen:?}");
    Ok(())
}
