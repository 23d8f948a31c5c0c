//! What a log holds: one kind of [`Record`] on each topic.
//!
//! Readers skip the topics, fields and MCAP records that they don't know, so all three may be added,
//! as long as a new field is optional. Any other change to the JSON needs a new [`VERSION`].

mod decisions;
mod readings;
mod schema;
mod trial;

use caravan_policy::units::Time;

pub use self::decisions::*;
pub use self::readings::*;
pub(crate) use self::schema::Shape;
use self::schema::{Payload, message};
pub use self::trial::*;

/// The version of the format.
pub const VERSION: u32 = 1;
/// A fingerprint of the source of this build's core and policies.
pub const CORE: &str = env!("CARAVAN_CORE");
/// What a log's MCAP header gives as its library.
pub(crate) const LIBRARY: &str = "caravan";
/// The name of the MCAP metadata record that marks a file as closed after a cut.
pub(crate) const MENDED: &str = "mended";

/// Something of the core's, in postcard. Its shape belongs to the core that wrote it.
#[derive(Clone, Debug, PartialEq)]
pub struct Postcard(pub Vec<u8>);

message! {
    /// Whose log this is. It is the first message of every file.
    "caravan.Run" Run {
        /// The version of the log's format.
        format: u32,
        /// The release of the agent.
        release: String,
        /// A fingerprint of the source of its core.
        core: String,
        /// The processor that it ran on.
        arch: String,
        /// The rover's id.
        rover: String,
        /// What people call it.
        name: String,
        /// The id of this run of its agent.
        boot: String,
        /// Rises with each file of this rover, across restarts.
        number: u64,
        /// The wall clock when the run began, which may be far off. Log times count on from it.
        began_unix_micros: u64,
        /// How it chose peers when the file began.
        policy: String,
        /// How it forecast links then.
        model: String,
    }
}

/// A record on its way into a file.
#[derive(Clone)]
pub(crate) struct Encoded {
    pub at: Time,
    pub topic: &'static str,
    pub shape: fn() -> Shape,
    pub data: Vec<u8>,
}

macro_rules! topics {
    ($($(#[doc = $doc:literal])+ $topic:literal $variant:ident($payload:ty),)+) => {
        /// One message of a log.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Record {
            $($(#[doc = $doc])+ $variant($payload),)+
        }

        impl Record {
            pub(crate) fn encode(self, at: Time) -> Encoded {
                match self {
                    $(Self::$variant(payload) => Encoded {
                        at,
                        topic: $topic,
                        shape: <$payload>::shape,
                        data: payload.encode(),
                    },)+
                }
            }

            /// `Ok(None)` for a topic that this release doesn't know.
            pub(crate) fn decode(topic: &str, data: &[u8]) -> serde_json::Result<Option<Self>> {
                Ok(match topic {
                    $($topic => Some(Self::$variant(Payload::decode(data)?)),)+
                    _ => None,
                })
            }
        }
    };
}

topics! {
    /// Whose log this is.
    "/run" Run(Run),
    /// The [`Rover`](caravan_core::Rover) before the file's first step.
    "/core/snapshot" Snapshot(Postcard),
    /// One call of [`Rover::handle`](caravan_core::Rover::handle): its event, then its actions.
    "/core/step" Step(Postcard),
    /// A change of policy.
    "/policy" Policy(Switch),
    /// A choice of peers. It follows the step that made it.
    "/placement" Placement(Placement),
    /// A transfer that has ended.
    "/transfer" Transfer(Transfer),
    /// The names of files that were put on this rover.
    "/bundle" Bundle(Bundle),
    /// A peer, and the forecast for its link.
    "/link" Link(Link),
    /// What a link carried.
    "/rate" Rate(Rate),
    /// A heartbeat that this rover sent or heard.
    "/beat" Beat(Beat),
    /// Where the motion filter puts this rover.
    "/position" Position(LocationFix),
    /// Where a peer says that it is.
    "/peer/position" PeerPosition(LocationFix),
    /// What the GPS source sent, undecoded.
    "/gps/raw" GpsBytes(Vec<u8>),
    /// A fix as the receiver gave it.
    "/gps/fix" Fix(LocationFix),
    /// A sample of the IMU.
    "/imu" Imu(Imu),
    /// A reading of the battery.
    "/battery" Battery(Battery),
    /// A change in a sensor's health.
    "/health" Health(Health),
    /// How far a trial has got.
    "/trial/clock" TrialClock(TrialClock),
    /// A file of a trial's workload.
    "/trial/file" TrialFile(TrialFile),
}
