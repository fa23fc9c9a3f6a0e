//! The most tokens that an image can be counted as.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::Model;

/// Where no rule is known. The dearest that is documented is a large image to `gpt-4o-mini`, at 48,169.
const ANY_IMAGE: u64 = 50_000;
/// In base 64. A JPEG's size comes after its thumbnails.
const HEADER_LENGTH: usize = 256 << 10;
/// OpenAI scales an image down until it has at most this many tiles of 512 pixels.
const MAX_TILES: u64 = 8;
/// The most patches of 32 pixels, at the details `low`, `high` and any other.
const MAX_PATCHES: [u64; 3] = [1536, 2500, 30_000];
const CLAUDES_LARGEST: u64 = 5000;

/// The image's own bytes in a part of a prompt, or else its URL.
pub(super) fn data(part: &Value) -> &str {
    let places = [&part["image_url"], &part["image_url"]["url"], &part["source"]["data"]];
    places.into_iter().find_map(Value::as_str).unwrap_or_default()
}

pub(super) fn tokens(part: &Value, model: &Model) -> u64 {
    let size = size(data(part));
    let squares = |side: u64| {
        size.map_or(u64::MAX, |[width, height]| {
            width.div_ceil(side).saturating_mul(height.div_ceil(side))
        })
    };
    let detail = part["detail"].as_str().or(part["image_url"]["detail"].as_str());
    let tiles = if detail == Some("low") { 0 } else { squares(512).min(MAX_TILES) };
    if model.slug.contains("claude") {
        // A token for 750 pixels.
        squares(27).saturating_add(100).min(CLAUDES_LARGEST)
    } else if model.slug.contains("gpt-4o-mini") {
        2833 + 5667 * tiles
    } else if model.slug.starts_with("openai/") {
        let detail = ["low", "high"].iter().position(|name| detail == Some(name));
        // The dearest patch is 2.46 tokens.
        let patches = squares(32).min(MAX_PATCHES[detail.unwrap_or(2)]) * 5 / 2;
        patches.max(85 + 170 * tiles).min(ANY_IMAGE)
    } else {
        ANY_IMAGE
    }
}

fn size(data: &str) -> Option<[u64; 2]> {
    let encoded =
        data.strip_prefix("data:").map_or(Some(data), |url| Some(url.split_once(',')?.1))?;
    let start = &encoded.as_bytes()[..encoded.len().min(HEADER_LENGTH) / 4 * 4];
    let size = imagesize::blob_size(&BASE64_STANDARD.decode(start).ok()?).ok()?;
    Some([size.width as u64, size.height as u64])
}
