//! A request's worst case, and what has to be added to the request for that to hold.

use std::ops::RangeInclusive;
use std::time::Duration;

use runtally_ledger::{Amount, Unit};
use serde_json::{Value, json};

use super::dialect::ChatLimit;
use super::extras::{CHOICES, OUTPUT_LIMITS};
use super::prompt::Prompt;
use super::{Api, RawRequest, Relay};
use crate::meter::DEFAULT_MAX_TOKENS;
use crate::{Model, Rate, Usage};

/// The lowest output limit that is set for a caller.
const LEAST_OUTPUT: u64 = 1000;
/// Fewer than most text has.
const BYTES_A_TOKEN: u64 = 3;
/// What a search is allowed to add to the prompt. Providers publish no limit.
const TOKENS_A_SEARCH: u64 = 10_000;
/// A generous rate, for a call whose usage never came.
const TOKENS_A_SECOND: u64 = 500;
const THINKING_BUDGETS: [&str; 4] = [
    "/extra_body/google/thinking_config/thinking_budget",
    "/reasoning/max_tokens",
    "/thinking/budget_tokens",
    "/thinking_budget",
];

#[derive(Debug, Clone, Copy)]
enum Room {
    AtLeast(u64),
    /// The prompt has so many bytes that they say little.
    About(u64),
}

#[derive(Debug)]
pub(super) struct Plan {
    pub(super) model: Model,
    /// All of the bound but the output.
    input: Usage,
    /// What made the input the model's whole context.
    unseen: Option<String>,
    /// The output limit: the caller's, or what may be set for it.
    limits: RangeInclusive<u64>,
    is_limit_ours: bool,
    /// What is left for the output, if input and output share one context.
    room: Option<Room>,
    /// What the calls before it, by `previous_response_id`, have reasoned.
    pub(super) earlier_reasoning: u64,
    /// Beyond the limit, for each choice.
    thinking: u64,
    choices: u64,
    /// How often the model may write up to the limit. Anthropic's does so again after each search.
    passes: u64,
    is_spoken: bool,
    /// What the request has that leaves its cost without a bound.
    pub(super) unbounded: Option<String>,
    /// Whether the catalog's prices are not all of the bill.
    pub(super) has_other_fees: bool,
}

impl Plan {
    pub(super) fn new(relay: &Relay, request: &RawRequest, model: Model, prompt: Prompt) -> Self {
        let Prompt { known, guessed, audio, unseen, earlier_reasoning } = prompt;
        let shown = known.saturating_add(guessed);
        let tokens = model.max_input_tokens.filter(|_| unseen.is_some()).unwrap_or(shown);
        // The model reads the prompt again after each search, with the results so far.
        let searches = request.searches().0;
        let with_results = tokens.saturating_add(searches.saturating_mul(TOKENS_A_SEARCH / 2));
        let input = Usage {
            prompt_tokens: with_results.saturating_mul(searches.saturating_add(1)),
            audio_input_tokens: audio,
            long_cache_write_tokens: request.has_a_long_cache().into(),
            searches,
            ..request.service()
        };

        let budgets =
            THINKING_BUDGETS.iter().filter_map(|path| request.json.pointer(path)?.as_u64());
        let (thinking, is_limit_ours) = (budgets.max(), request.lacks_an_output_limit());
        let (own, choices) = (request.largest(&OUTPUT_LIMITS), request.largest(&CHOICES));
        let stated = own.clone().ok().flatten().unwrap_or(0);
        let limits = if is_limit_ours {
            let ours = relay.output_limits(&model, thinking.unwrap_or(0));
            stated.max(*ours.start())..=stated.max(*ours.end())
        } else {
            stated..=stated
        };

        let extra = request.unpriced_extra(&model);
        let efforts = [&request.json["reasoning_effort"], &request.json["reasoning"]["effort"]];
        let thinks_freely = request.api != Api::Embeddings
            && (model.reasons_without_limit
                || relay.dialect.reasons_without_limit && !model.slug.contains("non-reasoning"))
            && thinking.is_none()
            && efforts.iter().all(|effort| *effort != "none");
        let thinks_freely = thinks_freely.then(|| {
            "a model whose output limit does not cover its reasoning, and no `reasoning_effort` of \"none\"".into()
        });
        let without_context = (unseen.as_ref().filter(|_| model.max_input_tokens.is_none()))
            .map(|what| format!("{what}, and the catalog has no `max_input_tokens` for the model"));
        let shared =
            model.max_input_tokens.filter(|context| model.max_output_tokens >= Some(*context));
        Self {
            room: shared.map(|context| match context.saturating_sub(shown) {
                sure if sure >= context / 4 => Room::AtLeast(sure),
                _ => Room::About(
                    context.saturating_sub(known.saturating_add(guessed / BYTES_A_TOKEN)),
                ),
            }),
            earlier_reasoning,
            passes: if request.api == Api::Messages { searches.saturating_add(1) } else { 1 },
            has_other_fees: extra.is_some(),
            unbounded: extra
                .or(own.err())
                .or(choices.clone().err())
                .or(thinks_freely)
                .or(without_context),
            // Anthropic's limit includes the thinking.
            thinking: thinking.filter(|_| request.api != Api::Messages).unwrap_or(0),
            choices: choices.ok().flatten().unwrap_or(1).max(1),
            is_spoken: request.is_spoken(),
            model,
            input,
            unseen,
            limits,
            is_limit_ours,
        }
    }

    /// The least and the most that can be held for it.
    pub(super) fn holds(&self) -> [Amount; 2] {
        [self.limits.start(), self.limits.end()].map(|limit| self.cost(self.output(*limit)))
    }

    pub(super) fn input_cost(&self) -> Amount {
        self.cost(0)
    }

    /// The output limit to set under `hold`, if the caller has set none. Servers refuse a limit that
    /// does not fit in a shared context, so none is set if the room is in doubt and the hold covers all.
    pub(super) fn limit_for(&self, hold: Amount) -> Option<u64> {
        let (mut fits, mut most) = self.limits.clone().into_inner();
        while fits < most {
            let middle = most - (most - fits) / 2;
            (fits, most) = if self.cost(self.output(middle)) <= hold {
                (middle, most)
            } else {
                (fits, middle - 1)
            };
        }
        let limit = match self.room {
            Some(Room::About(_)) if Some(fits) == self.model.max_output_tokens => None,
            Some(Room::About(room) | Room::AtLeast(room)) => {
                Some(fits.min(room).max(*self.limits.start()))
            }
            None => Some(fits),
        };
        limit.filter(|_| self.is_limit_ours)
    }

    /// The cost of a call whose usage never came, after `time` and `relayed` bytes of output.
    /// `counted` is its input, if the provider has said that much.
    pub(super) fn estimate(&self, time: Duration, relayed: u64, counted: Option<Usage>) -> Amount {
        let millis = u64::try_from(time.as_millis()).unwrap_or(u64::MAX).saturating_add(1000);
        let tokens = (millis.saturating_mul(TOKENS_A_SECOND) / 1000).saturating_mul(self.choices);
        let tokens = tokens.max(relayed).min(self.output(*self.limits.end()));
        let known = counted.filter(|_| self.input.searches == 0).and_then(|usage| {
            self.model.cost(&Usage {
                completion_tokens: tokens.max(usage.completion_tokens),
                cost: None,
                ..usage
            })
        });
        known.unwrap_or_else(|| self.cost(tokens))
    }

    /// The largest part of its least hold, and what would shrink that.
    pub(super) fn advice(&self) -> String {
        let ([whole, _], limit) = (self.holds(), self.limits.start());
        let (input, tokens) = (self.input_cost(), self.input.prompt_tokens);
        let output = i64::from(whole) - i64::from(input);
        let part = if output > input.into() {
            let choices = if self.choices > 1 {
                format!(" for each of {} choices", self.choices)
            } else {
                String::new()
            };
            let remedy = if self.is_limit_ours {
                "the request sets no output limit, so set a lower one"
            } else {
                "lower the request's output limit"
            };
            format!(
                "an output of {} tokens{choices}; {remedy}",
                limit.saturating_add(self.thinking)
            )
        } else if let Some(what) = &self.unseen {
            format!(
                "the model's whole context of {tokens} tokens, for {what}; send text in its place, or use the Responses or Messages API, where it can be counted"
            )
        } else if let count @ 1.. = self.input.searches {
            format!("up to {count} searches with their results; allow fewer")
        } else {
            format!("an input of up to {tokens} tokens; shorten the conversation")
        };
        let most = Unit::dollars().format(output.max(input.into()));
        format!("{most} of the hold is for {part}, or raise the limit with `runtally budget set`")
    }

    fn output(&self, limit: u64) -> u64 {
        limit.saturating_add(self.thinking).saturating_mul(self.choices.saturating_mul(self.passes))
    }

    fn cost(&self, completion_tokens: u64) -> Amount {
        // Each pass reads what those before it have written.
        let reread = completion_tokens.saturating_mul(self.passes - 1) / 2;
        let prompt_tokens = self.input.prompt_tokens.saturating_add(reread);
        let audio_output_tokens = if self.is_spoken { completion_tokens } else { 0 };
        self.model.most(&Usage {
            prompt_tokens,
            completion_tokens,
            audio_output_tokens,
            ..self.input
        })
    }
}

impl Relay {
    /// The output limits that may be set. Servers refuse one that leaves no room beyond the
    /// thinking budget.
    fn output_limits(&self, model: &Model, thinking: u64) -> RangeInclusive<u64> {
        let longest = model.max_output_tokens.unwrap_or(u64::MAX);
        let least = thinking.saturating_add(LEAST_OUTPUT).min(longest);
        if let Some(limit) = self.output_limit {
            let limit = if limit > thinking { limit } else { thinking.saturating_add(limit) };
            return limit.min(longest)..=limit.min(longest);
        }
        least..=model.max_output_tokens.unwrap_or(thinking.saturating_add(DEFAULT_MAX_TOKENS))
    }

    /// The fields that keep `request` within its hold, given the output `limit` that is set for it.
    pub(super) fn restraints(
        &self,
        request: &RawRequest,
        plan: &Plan,
        limit: Option<u64>,
    ) -> Vec<(&'static str, Value)> {
        let (json, model) = (&request.json, request.model());
        let field = match (request.api, self.dialect.chat_limit) {
            (Api::Responses, _) => "max_output_tokens",
            (Api::Messages, _) => "max_tokens",
            (_, ChatLimit::Newer) => "max_completion_tokens",
            _ => self.server.limit_field(model),
        };
        let mut added: Vec<_> = limit
            .map(|limit| (field, limit.into()))
            .into_iter()
            .chain(request.searches().1)
            .collect();
        let newer = &json["max_completion_tokens"];
        if request.api == Api::Chat
            && json["max_tokens"].is_null()
            && !newer.is_null()
            && !self.dialect.reads_the_newer_limit(model)
        {
            added.push(("max_tokens", newer.clone()));
        }
        if self.dialect.is_a_router {
            added.push(("provider", price_ceiling(&json["provider"], plan)));
        }
        added
    }
}

/// A router lists its cheapest seller's price, and has to be told not to pick a dearer one.
fn price_ceiling(preferences: &Value, plan: &Plan) -> Value {
    let mut preferences =
        Some(preferences).filter(|it| it.is_object()).cloned().unwrap_or(json!({}));
    let mut ceiling =
        Some(preferences["max_price"].take()).filter(Value::is_object).unwrap_or(json!({}));
    for (name, rate) in [("prompt", Rate::Input), ("completion", Rate::Output)] {
        let held = plan.model.prices_within(&plan.input).map(|price| price.of(rate)).max();
        let ours = held.unwrap_or_default().get() as f64 / 1e9;
        let theirs = ceiling[name].as_f64().or_else(|| ceiling[name].as_str()?.parse().ok());
        ceiling[name] = theirs.map_or(ours, |theirs| theirs.min(ours)).into();
    }
    preferences["max_price"] = ceiling;
    preferences
}

impl RawRequest {
    /// Whether it leaves the length of the reply to the server.
    fn lacks_an_output_limit(&self) -> bool {
        let honoured: &[&str] = match self.api {
            Api::Chat => &OUTPUT_LIMITS[..2],
            Api::Responses => &OUTPUT_LIMITS[2..3],
            Api::Messages => &OUTPUT_LIMITS[..1],
            Api::Embeddings => return false,
        };
        honoured.iter().all(|field| self.json[field].is_null())
    }

    /// To some servers, zero or a negative number means no limit. To Anthropic, zero only fills the cache.
    fn largest(&self, fields: &[&str]) -> Result<Option<u64>, String> {
        let set = fields.iter().filter(|field| !self.json[field].is_null());
        let count = |field: &&str| {
            let count = crate::models::whole(&self.json[field])
                .filter(|count| *count > 0 || self.api == Api::Messages);
            count.ok_or_else(|| format!("a `{field}` that is not a whole number above zero"))
        };
        Ok(set.map(count).collect::<Result<Vec<_>, _>>()?.into_iter().max())
    }
}
