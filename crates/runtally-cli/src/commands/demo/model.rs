//! A network with one hidden layer, which learns to tell a disc from the ring around it.

use std::f64::consts::TAU;

pub(super) const HIDDEN_UNITS: usize = 12;

/// A linear congruential generator: the demo needs to be repeatable, not unpredictable.
struct Random(u64);

impl Random {
    /// From -1 up to 1.
    fn next(&mut self) -> f64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
    }
}

pub(super) struct Example {
    /// Two coordinates, and a constant that carries the bias.
    input: [f64; 3],
    in_ring: bool,
}

pub(super) struct Dataset(Vec<Example>);

impl Dataset {
    pub(super) fn rings(seed: u64, len: usize) -> Self {
        let mut random = Random(seed);
        let example = |index: usize| {
            let in_ring = index.is_multiple_of(2);
            let radius = if in_ring { 1.3 } else { 0.5 } + 0.3 * (random.next() + random.next());
            let (y, x) = (TAU * random.next()).sin_cos();
            Example { input: [radius * x, radius * y, 1.0], in_ring }
        };
        Self((0..len).map(example).collect())
    }

    pub(super) fn examples(&self) -> &[Example] {
        &self.0
    }
}

#[derive(Clone)]
pub(super) struct Network {
    hidden: [[f64; 3]; HIDDEN_UNITS],
    output: [f64; HIDDEN_UNITS],
}

impl Network {
    pub(super) fn new(seed: u64) -> Self {
        let mut random = Random(seed);
        let hidden = std::array::from_fn(|_| std::array::from_fn(|_| random.next()));
        Self { hidden, output: std::array::from_fn(|_| 0.3 * random.next()) }
    }

    /// The hidden activations, and the probability that the example is in the ring.
    fn forward(&self, example: &Example) -> ([f64; HIDDEN_UNITS], f64) {
        let activations = self.hidden.map(|weights| dot(&weights, &example.input).tanh());
        (activations, 1.0 / (1.0 + (-dot(&self.output, &activations)).exp()))
    }

    /// Takes one step of gradient descent, and returns the batch's loss before it.
    pub(super) fn train(&mut self, batch: &[Example], rate: f64) -> f64 {
        let before = self.clone();
        for example in batch {
            let (activations, probability) = before.forward(example);
            let change = rate * (f64::from(example.in_ring) - probability) / batch.len() as f64;
            for (unit, activation) in activations.into_iter().enumerate() {
                self.output[unit] += change * activation;
                let inner = change * before.output[unit] * (1.0 - activation * activation);
                self.hidden[unit]
                    .iter_mut()
                    .zip(example.input)
                    .for_each(|(weight, x)| *weight += inner * x);
            }
        }
        before.evaluate(batch).0
    }

    /// The mean cross-entropy and the accuracy.
    pub(super) fn evaluate(&self, examples: &[Example]) -> (f64, f64) {
        let (mut loss, mut correct) = (0.0, 0.0);
        for example in examples {
            let (_, probability) = self.forward(example);
            let of_truth = if example.in_ring { probability } else { 1.0 - probability };
            loss -= of_truth.ln();
            correct += f64::from(of_truth > 0.5);
        }
        (loss / examples.len() as f64, correct / examples.len() as f64)
    }

    /// Every weight as a little-endian float.
    pub(super) fn weights(&self) -> Vec<u8> {
        self.hidden
            .as_flattened()
            .iter()
            .chain(&self.output)
            .flat_map(|weight| weight.to_le_bytes())
            .collect()
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
