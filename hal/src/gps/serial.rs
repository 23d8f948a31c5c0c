//! A receiver on a serial port: finds its baud rate, and names what is wrong when it can't.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Decoder, SILENCE_TIMEOUT, console};
use crate::platform::Port;
use crate::worker::{Stopped, Worker};
use crate::{Health, Report};

/// The commonest first.
pub(super) const BAUD_RATES: [u32; 9] =
    [9600, 115_200, 38_400, 4800, 57_600, 19_200, 230_400, 460_800, 921_600];

/// Long enough to hear a whole epoch from a receiver that sends one a second.
const FIRST_MESSAGE: Duration = Duration::from_secs(2);
/// A line that is quiet for this long is between epochs.
const QUIET: Duration = Duration::from_millis(300);
/// A UART hands over a few bytes at a time. Letting them gather saves most of the wake-ups.
const GATHER: Duration = Duration::from_millis(20);
/// Fewer stray bytes than this are line ends or a glitch, and no sign of a wrong baud rate.
const STRAY_BYTES: usize = 16;

pub(super) fn run(path: PathBuf, baud: Option<u32>, worker: &mut Worker) -> Result<(), Stopped> {
    let rates = baud.map_or(BAUD_RATES.to_vec(), |baud| vec![baud]);
    let mut receiver = SerialGps { path, rates, was_there: false, was_garbled: false };
    worker.keep_trying(|worker| receiver.attempt(worker))
}

struct SerialGps {
    path: PathBuf,
    /// The one that last worked comes first.
    rates: Vec<u32>,
    was_there: bool,
    /// Whether the last search heard garbage. A wrong rate may also sound like silence, and
    /// status should not swing between the two.
    was_garbled: bool,
}

/// How listening at one rate ended.
struct ListenResult {
    messages: bool,
    /// Whether bytes kept coming after the last message.
    garbage: bool,
}

impl SerialGps {
    /// Opens the port and tries each rate once, staying with one for as long as it works.
    fn attempt(&mut self, worker: &mut Worker) -> Result<Health, Stopped> {
        // Checked before opening, which would change the console's settings under its user.
        if console::has_login(&self.path) {
            return Ok(Health::Console(self.path.clone()));
        }
        let mut port = match Port::open(&self.path, self.rates[0], QUIET) {
            Ok(port) => port,
            Err(Health::PortMissing(path)) if self.was_there => return Ok(Health::Unplugged(path)),
            Err(fault @ Health::Denied(_)) => return Ok(console_or(&self.path, fault)),
            Err(fault) => return Ok(fault),
        };
        self.was_there = true;
        let mut garbled = false;
        for index in 0..self.rates.len() {
            let heard = match port.set_baud(self.rates[index]) {
                Ok(true) => listen(&mut port, worker)?,
                Ok(false) => continue,
                Err(_) => None,
            };
            let Some(heard) = heard else { return Ok(Health::Unplugged(self.path.clone())) };
            if heard.messages {
                self.rates[..=index].rotate_right(1);
                garbled = heard.garbage;
                break;
            }
            garbled |= heard.garbage;
            self.was_garbled |= garbled;
            worker.set_health(self.fault());
        }
        self.was_garbled = garbled;
        Ok(self.fault())
    }

    fn fault(&self) -> Health {
        let path = self.path.clone();
        let fault = if self.was_garbled { Health::WrongBaud(path) } else { Health::Silent(path) };
        console_or(&self.path, fault)
    }
}

fn console_or(path: &Path, otherwise: Health) -> Health {
    if console::is_kernel_console(path) { Health::Console(path.to_owned()) } else { otherwise }
}

/// Reports fixes until messages stop coming. `None` if the port has gone.
fn listen(port: &mut Port, worker: &mut Worker) -> Result<Option<ListenResult>, Stopped> {
    let mut decoder = Decoder::new();
    let mut buffer = [0; 4096];
    let mut message_due = Instant::now() + FIRST_MESSAGE;
    let mut fix_due = message_due;
    let mut stray = 0;
    while Instant::now() < message_due {
        worker.sleep(GATHER)?;
        let Ok(count) = port.read(&mut buffer) else { return Ok(None) };
        let (now, before) = (Instant::now(), decoder.messages());
        let epochs = if count == 0 {
            Vec::from_iter(decoder.pause())
        } else {
            worker.report(Report::GpsBytes(buffer[..count].to_vec()));
            decoder.push(&buffer[..count])
        };
        for epoch in epochs {
            worker.reading(Report::Fix(epoch.fix));
            fix_due = now + SILENCE_TIMEOUT;
        }
        stray += count;
        if decoder.messages() > before {
            (message_due, stray) = (now + SILENCE_TIMEOUT, 0);
            if now > fix_due {
                worker.set_health(Health::NoLock);
            }
        }
    }
    Ok(Some(ListenResult { messages: decoder.messages() > 0, garbage: stray >= STRAY_BYTES }))
}
