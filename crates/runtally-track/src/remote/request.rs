//! What a remote handle asks of its server.

use runtally_canon::Value;
use runtally_store::UniqueId;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::{MAX_REQUEST_BYTES, encode};
use crate::metric::joined::Joined;
use crate::model::row::{Extent, RunRow};
use crate::model::status::Ended;
use crate::{Damage, Error, NewArtifact, Points, Result, RunId, Series};

const POINTS_A_FRAME: usize = 4096;

/// The points that a client's copy of a run's row shows.
#[derive(Serialize, Deserialize)]
pub(crate) struct Selection {
    pub(super) run: RunId,
    pub(super) extents: Vec<Extent>,
    pub(super) is_numbered: bool,
}

impl Joined<'_> {
    pub(crate) fn selection(&self) -> Selection {
        let (run, extents) = (self.run.clone(), self.extents.clone());
        Selection { run, extents, is_numbered: self.is_numbered }
    }
}

pub(crate) type Rows = Vec<Result<Box<RunRow>, Damage>>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Page {
    pub(super) rows: Rows,
    pub(super) last: Option<Vec<u8>>,
}

/// A run, and the slot of the segment that a handle writes to.
#[derive(Debug, Serialize, Deserialize)]
pub struct Target(pub(super) RunId, pub(super) UniqueId);

/// Points, an artifact or an end, on the way to a server. It can wait out an outage.
#[derive(Debug, Serialize, Deserialize)]
pub struct Delivery {
    pub(super) run: Option<RunId>,
    pub(super) slot: UniqueId,
    pub(super) contents: Contents,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Contents {
    Points(Vec<(Series, Frames)>),
    /// Its content follows the delivery.
    Artifact(NewArtifact),
    End(Ended),
}

/// What lets a server store each [`Delivery`] once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeliveryHeader {
    /// Who sends it.
    pub sender: UniqueId,
    /// Greater than that of the sender's earlier deliveries.
    pub number: u64,
    /// Whether its caller has gone on, so that nobody could be told that the run has ended. The
    /// run then takes it in an addendum.
    pub is_late: bool,
}

impl DeliveryHeader {
    /// That of a sender's first delivery.
    pub fn first(sender: UniqueId) -> Self {
        Self { sender, number: 0, is_late: false }
    }
}

impl Delivery {
    /// The run that it is for. One for a staged run has none, and is worthless later.
    pub fn run(&self) -> Option<&RunId> {
        self.run.as_ref()
    }

    /// Whether it has points, for which a training loop may be waiting.
    pub fn has_points(&self) -> bool {
        matches!(self.contents, Contents::Points(_))
    }

    /// Whether it ends its run.
    pub fn is_an_end(&self) -> bool {
        matches!(self.contents, Contents::End(_))
    }

    /// The start of a request on [`Route::Deliver`](super::Route::Deliver), which any content
    /// follows: a length of four bytes, little-endian, and so many bytes.
    pub fn to_request(&self, header: DeliveryHeader) -> Result<Vec<u8>> {
        let bytes = encode(&(header, self))?;
        let len = u32::try_from(bytes.len()).ok().filter(|_| bytes.len() <= MAX_REQUEST_BYTES);
        Ok([&len.ok_or_else(too_long)?.to_le_bytes()[..], &bytes].concat())
    }
}

pub(super) fn too_long() -> Error {
    let message = format!("a request to a server has at most {MAX_REQUEST_BYTES} bytes");
    runtally_store::Error::new(runtally_store::ErrorKind::LimitExceeded, message).into()
}

/// Points as a bundle has them: plain columns, a few thousand at a time.
#[derive(Debug)]
pub(crate) struct Frames(pub(super) Points);

impl Serialize for Frames {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let (Self(points), len) = (self, self.0.len());
        let frame = |start| points.slice(start..len.min(start + POINTS_A_FRAME)).to_plain();
        let frames = (0..len).step_by(POINTS_A_FRAME).map(|start| frame(start).map(Value::Bytes));
        frames.collect::<Result<Vec<_>>>().map_err(ser::Error::custom)?.serialize(out)
    }
}

impl<'de> Deserialize<'de> for Frames {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut points = Points::new();
        for frame in Vec::<Value>::deserialize(input)? {
            let Value::Bytes(frame) = frame else {
                return Err(de::Error::custom("a frame of points is not bytes"));
            };
            points.append(&Points::from_plain(&frame).map_err(de::Error::custom)?);
        }
        Ok(Self(points))
    }
}
