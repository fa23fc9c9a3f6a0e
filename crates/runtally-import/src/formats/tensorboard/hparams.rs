//! The settings that the plugin `hparams` keeps in an event file.

use std::collections::BTreeMap;

use prost::Message;
use runtally_text::Json;

use crate::record::Members;

pub(super) const PLUGIN: &str = "hparams";

#[derive(Message)]
struct PluginData {
    #[prost(message, optional, tag = "3")]
    session_start: Option<SessionStart>,
}

#[derive(Message)]
struct SessionStart {
    #[prost(btree_map = "string, message", tag = "1")]
    hparams: BTreeMap<String, Setting>,
}

#[derive(Clone, PartialEq, Message)]
struct Setting {
    #[prost(double, optional, tag = "2")]
    number: Option<f64>,
    #[prost(string, optional, tag = "3")]
    text: Option<String>,
    #[prost(bool, optional, tag = "4")]
    flag: Option<bool>,
}

/// The settings in the plugin's `content`, of which only a session's start has any.
pub(super) fn settings(content: &[u8]) -> Members {
    let start = PluginData::decode(content).ok().and_then(|data| data.session_start);
    let settings = start.into_iter().flat_map(|start| start.hparams);
    settings.map(|(name, setting)| (name, setting.into())).collect()
}

impl From<Setting> for Json {
    fn from(Setting { number, text, flag }: Setting) -> Self {
        // The plugin has only floats, and a batch size of 32 is not the parameter 32.0.
        let number = number.map(|it| {
            it.to_string().parse::<i64>().map_or(Self::Float(it), |it| Self::Integer(it.into()))
        });
        number.or(text.map(Self::Text)).or(flag.map(Self::Bool)).unwrap_or(Self::Null)
    }
}
