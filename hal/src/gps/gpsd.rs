//! Fixes from gpsd, for rovers whose other software needs the receiver too.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use caravan_policy::readings::Fix;
use caravan_policy::units::{Metres, MetresPerSec};
use serde::Deserialize;

use super::{SILENCE_TIMEOUT, real_place};
use crate::worker::{Stopped, Worker};
use crate::{Health, Report};

const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true};\n";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// How often a quiet connection checks whether to stop.
const READ_TIMEOUT: Duration = Duration::from_millis(500);
/// Several times gpsd's longest report.
const LONGEST_LINE: usize = 64 * 1024;
/// The least `mode` of a report with a lock.
const MODE_2D: u8 = 2;

pub(super) fn run(address: &str, worker: &mut Worker) -> Result<(), Stopped> {
    worker.keep_trying(|worker| match connect(address) {
        Ok(stream) => watch(address, stream, worker),
        Err(error) => Ok(Health::GpsdUnreachable(address.to_owned(), error.to_string())),
    })
}

fn connect(address: &str) -> io::Result<TcpStream> {
    let mut stream = Err(io::Error::other("the name has no address"));
    for candidate in address.to_socket_addrs()? {
        stream = stream.or_else(|_| TcpStream::connect_timeout(&candidate, CONNECT_TIMEOUT));
    }
    let mut stream = stream?;
    stream.set_read_timeout(Some(READ_TIMEOUT))?;
    stream.write_all(WATCH)?;
    Ok(stream)
}

/// Gives up when positions stop, since a connection to a host that lost power looks the same.
fn watch(address: &str, mut stream: TcpStream, worker: &mut Worker) -> Result<Health, Stopped> {
    let lost = |cause: String| Ok(Health::GpsdUnreachable(address.to_owned(), cause));
    let mut follower = GpsdClient::default();
    let (mut buffer, mut line) = ([0; 4096], Vec::new());
    let mut is_gpsd = false;
    let mut position_due = Instant::now() + SILENCE_TIMEOUT;
    while Instant::now() < position_due {
        worker.check()?;
        let bytes = match stream.read(&mut buffer) {
            Ok(0) => return lost("it closed the connection".to_owned()),
            Ok(count) => &buffer[..count],
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted => continue,
                _ => return lost(error.to_string()),
            },
        };
        worker.report(Report::GpsBytes(bytes.to_vec()));
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            line.extend_from_slice(piece);
            if line.len() > LONGEST_LINE {
                return Ok(Health::NotGpsd(address.to_owned()));
            }
            if !line.ends_with(b"\n") {
                continue;
            }
            let notice = serde_json::from_slice(&std::mem::take(&mut line));
            is_gpsd |= notice.is_ok();
            if let Ok(GpsdMessage::Position(position)) = notice {
                position_due = Instant::now() + SILENCE_TIMEOUT;
                follower.add(position, worker);
            }
        }
    }
    let address = address.to_owned();
    Ok(if is_gpsd { Health::GpsdIdle(address) } else { Health::NotGpsd(address) })
}

#[derive(Deserialize)]
#[serde(tag = "class")]
enum GpsdMessage {
    #[serde(rename = "TPV")]
    Position(Position),
    #[serde(other)]
    Other,
}

/// gpsd's time-position-velocity report. Its errors are in metres at 95% confidence.
#[derive(Deserialize)]
struct Position {
    device: Option<String>,
    time: Option<String>,
    #[serde(default)]
    mode: u8,
    lat: Option<f64>,
    lon: Option<f64>,
    speed: Option<f64>,
    track: Option<f64>,
    eph: Option<f64>,
    epx: Option<f64>,
    epy: Option<f64>,
}

impl Position {
    fn fix(&self) -> Option<Fix> {
        let place = real_place(self.lat?, self.lon?)?;
        let error = self.epx.zip(self.epy).map(|(east, north)| east.max(north)).or(self.eph);
        (self.mode >= MODE_2D).then_some(Fix {
            place,
            speed: self.speed.map(MetresPerSec),
            course: self.track.map(|degrees| degrees.rem_euclid(360.0)),
            accuracy: error.filter(|&error| error > 0.0).map(|error| Metres(error / 2.0)),
        })
    }
}

/// Picks one fix an epoch: gpsd may report an epoch several times, and from several receivers.
#[derive(Default)]
struct GpsdClient {
    latest: Option<(Position, Instant)>,
}

impl GpsdClient {
    fn add(&mut self, position: Position, worker: &mut Worker) {
        let recent = self.latest.as_ref().filter(|(_, at)| at.elapsed() < SILENCE_TIMEOUT);
        let is_news = recent.is_none_or(|(latest, _)| {
            latest.device == position.device
                && (position.time.is_none() || latest.time != position.time)
        });
        match position.fix() {
            Some(fix) if is_news => {
                worker.reading(Report::Fix(fix));
                self.latest = Some((position, Instant::now()));
            }
            None if recent.is_none() => worker.set_health(Health::NoLock),
            _ => {}
        }
    }
}
