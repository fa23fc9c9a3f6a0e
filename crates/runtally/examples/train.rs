//! Trains a small language model from a plain `fn main`, tracks it, charts it and verifies it.
//!
//! ```sh
//! cargo run --release -p runtally --features report --example train -- FOLDER
//! ```
//!
//! The model predicts each byte of this very file from the two before it.

use std::fs::File;
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use runtally::Compare;
use runtally::blocking::Runtally;
use runtally::report::{Export, Present, TextStyle};
use runtally::track::{End, Manifest, NewArtifact};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const TEXT: &[u8] = include_bytes!("train.rs");
const SYMBOLS: usize = 128;
const CONTEXT: usize = 2;
const EPOCHS: u64 = 12;

fn main() -> Result {
    let folder = std::env::args_os().nth(1).map_or_else(|| "runs".into(), PathBuf::from);
    track_and_report(&folder, &mut stdout())
}

fn track_and_report(folder: &Path, out: &mut impl Write) -> Result {
    let store = Runtally::open(folder.join("store"))?;
    for rate in [0.03, 0.3] {
        train(&store, rate)?;
    }

    let losses = store.compare(&Compare::new().metrics(["loss/train", "loss/held_out"]))?;
    Export::Svg.write(&losses.comparisons, &mut File::create(folder.join("loss.svg"))?)?;
    Export::Html.write(&losses.comparisons, &mut File::create(folder.join("runs.html"))?)?;

    let findings = store.verify()?;
    write!(out, "{}", findings.page().to_text(TextStyle::new()))?;
    if findings.ok { Ok(()) } else { Err("the store is damaged".into()) }
}

fn train(store: &Runtally, rate: f32) -> Result {
    let manifest = Manifest::named(format!("lr-{rate}")).with_param("lr", rate.to_string());
    // If `?` or a panic leaves this function early, the run keeps its points and ends as failed.
    let run = store.begin(manifest)?;

    let (training, held_out) = TEXT.split_at(TEXT.len() * 4 / 5);
    let mut model = Model::new();
    for epoch in 1..=EPOCHS {
        run.log("loss/train", epoch, model.fit(training, rate))?;
        run.log("loss/held_out", epoch, model.fit(held_out, 0.0))?;
    }
    run.put_artifact(NewArtifact::named("weights.bin"), &model.to_bytes()[..])?;
    run.end(End::success())?;
    Ok(())
}

/// Softmax regression: each byte of the context adds its own row of scores for the next byte.
struct Model {
    rows: Vec<[f32; SYMBOLS]>,
}

impl Model {
    fn new() -> Self {
        Self { rows: vec![[0.0; SYMBOLS]; CONTEXT * SYMBOLS] }
    }

    /// Takes a step of gradient descent at each byte of `text`, and returns the mean loss.
    fn fit(&mut self, text: &[u8], rate: f32) -> f32 {
        let mut loss = 0.0;
        for window in text.windows(CONTEXT + 1) {
            let symbol = |place: usize| usize::from(window[place]) % SYMBOLS;
            let rows: [usize; CONTEXT] = std::array::from_fn(|at| at * SYMBOLS + symbol(at));
            let odds: [f32; SYMBOLS] = std::array::from_fn(|next| {
                rows.iter().map(|row| self.rows[*row][next]).sum::<f32>().exp()
            });
            let (total, truth) = (odds.iter().sum::<f32>(), symbol(CONTEXT));
            loss -= (odds[truth] / total).ln();
            for row in rows {
                for (next, weight) in self.rows[row].iter_mut().enumerate() {
                    *weight += rate * (f32::from(next == truth) - odds[next] / total);
                }
            }
        }
        loss / (text.len() - CONTEXT) as f32
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.rows.as_flattened().iter().flat_map(|weight| weight.to_le_bytes()).collect()
    }
}

#[test]
fn the_model_learns_and_the_files_are_written() {
    let (folder, mut printed) = (tempfile::tempdir().unwrap(), Vec::new());
    track_and_report(folder.path(), &mut printed).unwrap();

    assert_eq!(String::from_utf8(printed).unwrap().matches(" ok ").count(), 2);
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(read("loss.svg").starts_with("<svg") && read("loss.svg").contains("lr-0.03"));
    assert!(read("runs.html").contains("Comparison of 2 runs"));
    let store = Runtally::open(folder.path().join("store")).unwrap();
    let losses = store.find("lr-0.3").unwrap().points("loss/held_out").unwrap();
    let by_chance = (SYMBOLS as f64).ln();
    assert!(losses.values().iter().all(|loss| *loss < 0.8 * by_chance), "{losses:?}");
}
