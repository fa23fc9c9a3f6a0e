use runtally_canon::Digest;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::{Decode, DecodeRanges, Drawn};
use crate::{Config, ProtocolType, Result, Sampling, Seed, json};

/// The random numbers of one purpose in one trial: Mulberry32, seeded by FNV-1a of a key.
#[derive(Debug, Clone)]
pub struct Stream(u32);

impl Stream {
    /// The stream called `name` of a trial.
    pub fn new(seed: &Seed, name: &str, trial_id: usize) -> Self {
        let key = format!("{seed}:{name}:{trial_id}");
        Self(
            key.encode_utf16()
                .fold(0x811c_9dc5, |hash, unit| (hash ^ u32::from(unit)).wrapping_mul(0x0100_0193)),
        )
    }

    /// The next output.
    pub fn next_u32(&mut self) -> u32 {
        self.0 = self.0.wrapping_add(0x6d2b_79f5);
        let mixed = (self.0 ^ self.0 >> 15).wrapping_mul(self.0 | 1);
        let mixed = mixed ^ mixed.wrapping_add((mixed ^ mixed >> 7).wrapping_mul(mixed | 0x3d));
        mixed ^ mixed >> 14
    }

    fn draw(&mut self) -> f64 {
        f64::from(self.next_u32()) / 2_f64.powi(32)
    }

    fn pick<'a>(&mut self, items: impl Iterator<Item = (&'a String, f64)> + Clone) -> String {
        let (target, mut sum) =
            (self.draw() * items.clone().map(|(_, weight)| weight).sum::<f64>(), 0.0);
        // A draw of exactly 0 must not pick what has no weight.
        let mut likely = items.filter(|(_, weight)| *weight > 0.0);
        let found = likely.find(|(_, weight)| {
            sum += weight;
            sum >= target
        });
        found.map(|(id, _)| id.clone()).unwrap_or_default()
    }

    fn real(&mut self, setting: Option<Drawn<f64>>) -> Option<f64> {
        setting.map(|setting| match setting {
            Drawn::Fixed(value) => value,
            Drawn::Range { min, max } => min + self.draw() * (max - min),
        })
    }

    fn decode(&mut self, ranges: DecodeRanges) -> Decode {
        Decode {
            temperature: self.real(ranges.temperature),
            top_p: self.real(ranges.top_p),
            max_tokens: ranges.max_tokens.map(|setting| match setting {
                Drawn::Fixed(value) => value.into(),
                Drawn::Range { min, max } => {
                    u64::from(min)
                        + ((u64::from(self.next_u32()) * (u64::from(max - min) + 1)) >> 32)
                }
            }),
            presence_penalty: self.real(ranges.presence_penalty),
            frequency_penalty: self.real(ranges.frequency_penalty),
        }
    }
}

/// What one trial will do.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct PlanEntry {
    pub(crate) trial_id: usize,
    pub(crate) protocol: ProtocolType,
    pub(crate) assigned_config: Assigned,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) role_assignments: Option<Roles>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Assigned {
    pub(crate) model: String,
    pub(crate) persona: String,
    pub(crate) protocol: String,
    pub(crate) decode: Option<Decode>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Roles {
    pub(crate) proposer: RoleAssignment,
    pub(crate) critic: RoleAssignment,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct RoleAssignment {
    model_slug: String,
    pub(crate) persona_id: String,
    decode: Option<Decode>,
}

/// Every trial's model, persona and settings, drawn before any call. It serializes as its entries.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Plan(pub(crate) Vec<PlanEntry>);

impl Plan {
    /// Draws `trials` trials. Each depends only on the seed and its own id.
    ///
    /// This is [`of`](Self::of) for a caller that has only these parts of a config.
    pub fn draw(
        seed: &Seed,
        trials: usize,
        protocol: ProtocolType,
        sampling: &Sampling,
    ) -> Result<Self> {
        sampling.check()?;
        let entry = |trial_id| {
            let mut stream = Stream::new(seed, "plan", trial_id);
            let personas = sampling.personas.iter().map(|it| (&it.id, it.weight));
            let model = stream.pick(sampling.models.iter().map(|it| (&it.model, it.weight)));
            let persona = stream.pick(personas.clone());
            let decode =
                sampling.decode.map(|ranges| Stream::new(seed, "decode", trial_id).decode(ranges));
            let decode = decode.filter(|decode| *decode != Decode::default());
            let role =
                |persona_id| RoleAssignment { model_slug: model.clone(), persona_id, decode };
            let (text, role_assignments) = match protocol {
                ProtocolType::Independent => {
                    (stream.pick(sampling.protocols.iter().map(|it| (&it.id, it.weight))), None)
                }
                ProtocolType::DebateV1 => (
                    "debate_v1".into(),
                    Some(Roles {
                        proposer: role(persona.clone()),
                        critic: role(stream.pick(personas)),
                    }),
                ),
            };
            PlanEntry {
                trial_id,
                protocol,
                assigned_config: Assigned { model, persona, protocol: text, decode },
                role_assignments,
            }
        };
        Ok(Self((0..trials).map(entry).collect()))
    }

    /// The plan of a config.
    pub fn of(config: &Config) -> Result<Self> {
        Self::draw(&config.run.seed, config.execution.k_max, config.protocol.kind, &config.sampling)
    }

    /// The contract's `plan_sha256`.
    pub fn sha256(&self) -> Result<Digest> {
        let mut hasher = runtally_canon::Hasher::new();
        hasher.update(b"[");
        for (place, entry) in self.0.iter().enumerate() {
            hasher
                .update(if place == 0 { b"" } else { b"," })
                .update(json::canonical(entry)?.as_bytes());
        }
        hasher.update(b"]");
        Ok(hasher.finish())
    }
}
