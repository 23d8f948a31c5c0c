//! GPS receivers: a pure [`Decoder`], and the [`Source`]s that feed the agent.

mod console;
mod decoder;
mod gpsd;
mod replay;
mod serial;
mod source;

use std::time::Duration;

use caravan_policy::geo::LatLon;
use caravan_policy::readings::Fix;
use caravan_policy::units::MetresPerSec;

pub use self::decoder::{Decoder, Epoch};
use self::replay::Replay;
pub use self::source::Source;
use crate::worker::{SensorLoop, Stopped, Worker};
use crate::{Report, StartError};

/// How long a working receiver may go without a message, or without a fix, before status says so.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(4);

impl Source {
    pub(crate) fn job(self) -> Result<Option<SensorLoop>, StartError> {
        Ok(Some(match self {
            Self::None => return Ok(None),
            Self::Serial { path, baud } => Box::new(move |worker| serial::run(path, baud, worker)),
            Self::Gpsd(address) => Box::new(move |worker| gpsd::run(&address, worker)),
            Self::Replay(path) => {
                let replay = Replay::open(path)?;
                Box::new(move |worker| replay.run(worker))
            }
            Self::Fixed(place) => Box::new(move |worker| report_fixed_place(place, worker)),
        }))
    }
}

/// `None` also for 0, 0, which is how many receivers write "unknown".
fn real_place(lat: f64, lon: f64) -> Option<LatLon> {
    LatLon::new(lat, lon).filter(|_| lat != 0.0 || lon != 0.0)
}

fn report_fixed_place(place: LatLon, worker: &mut Worker) -> Result<(), Stopped> {
    let fix = Fix { place, speed: Some(MetresPerSec(0.0)), course: None, accuracy: None };
    loop {
        worker.reading(Report::Fix(fix));
        worker.sleep(Duration::from_secs(1))?;
    }
}
