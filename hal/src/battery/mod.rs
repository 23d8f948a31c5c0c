//! The battery's charge.

mod gauge;
mod ina219;
mod power_supply;

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use caravan_policy::readings::Battery;

use self::gauge::Gauge;
use self::ina219::Ina219;
use crate::platform::Bus;
use crate::setting::{self, ParseError, bus_and_address, number};
use crate::worker::{SensorLoop, Stopped, Worker};
use crate::{Chip, Health, Report};

const PERIOD: Duration = Duration::from_secs(2);
const FORMS: &str = "ina219:BUS[:ADDRESS],empty=VOLTS,full=VOLTS, as in \
                     ina219:1:0x42,empty=6.4,full=8.4; power_supply[:NAME]; fixed:PERCENT; or none";

/// Where the charge comes from: `ina219:BUS[:ADDRESS],empty=VOLTS,full=VOLTS`,
/// `power_supply[:NAME]`, `fixed:PERCENT` or `none`.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Source {
    /// The rover has no battery monitor.
    #[default]
    None,
    /// The pack's voltage, from an INA219.
    Ina219 {
        /// Where the monitor is wired.
        chip: Chip,
        /// The pack's volts when empty.
        empty: f64,
        /// The pack's volts when full.
        full: f64,
    },
    /// The battery of this name in the kernel's `power_supply` class, or else its first.
    PowerSupply(Option<String>),
    /// A percentage that never changes.
    Fixed(f64),
}

impl Source {
    pub(crate) fn job(self) -> Option<SensorLoop> {
        Some(match self {
            Self::None => return None,
            Self::Ina219 { chip, empty, full } => Box::new(move |worker| {
                worker.keep_trying(|worker| match Bus::open(chip.bus) {
                    Ok(bus) => {
                        let mut monitor = Ina219::new(bus, chip);
                        let mut gauge = Gauge::new(empty, full);
                        poll(worker, || gauge.update(monitor.volts()?))
                    }
                    Err(fault) => Ok(fault),
                })
            }),
            Self::PowerSupply(name) => Box::new(move |worker| {
                let read = || power_supply::read(Path::new(power_supply::CLASS), name.as_deref());
                worker.keep_trying(|worker| poll(worker, read))
            }),
            Self::Fixed(percent) => Box::new(move |worker| {
                poll(worker, || Ok(Battery { charge: percent / 100.0, volts: None })).map(drop)
            }),
        })
    }
}

fn poll(
    worker: &mut Worker,
    mut read: impl FnMut() -> Result<Battery, Health>,
) -> Result<Health, Stopped> {
    loop {
        match read() {
            Ok(battery) => worker.reading(Report::Battery(battery)),
            Err(fault) => return Ok(fault),
        }
        worker.sleep(PERIOD)?;
    }
}

impl FromStr for Source {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        setting::parse(text, FORMS, |kind, rest| match (kind, rest) {
            ("none", "") => Ok(Self::None),
            ("ina219", _) => parse_ina219(rest),
            ("power_supply", "") => Ok(Self::PowerSupply(None)),
            ("power_supply", name) if name.contains('/') || name.starts_with('.') => {
                Err(format!("{name:?} is not a name in {}", power_supply::CLASS))
            }
            ("power_supply", name) => Ok(Self::PowerSupply(Some(name.to_owned()))),
            ("fixed", _) => parse_percent(rest).map(Self::Fixed),
            _ => Err(format!("{text:?} is not a battery source")),
        })
    }
}

fn parse_percent(text: &str) -> Result<f64, String> {
    match number(text.strip_suffix('%').unwrap_or(text), "the charge")? {
        percent @ 0.0..=100.0 => Ok(percent),
        other => Err(format!("a charge of {other} is not from 0 to 100")),
    }
}

fn parse_ina219(text: &str) -> Result<Source, String> {
    let mut parts = text.split(',');
    let (bus, address) = bus_and_address(parts.next().unwrap_or_default())?;
    let (mut empty, mut full) = (None, None);
    for part in parts {
        let (key, value) = part.split_once('=').unwrap_or((part, ""));
        let key = key.trim().to_ascii_lowercase();
        let setting = match key.as_str() {
            "empty" => &mut empty,
            "full" => &mut full,
            _ => return Err(format!("{part:?} is not a setting of the INA219")),
        };
        if setting.replace(number(value.trim().trim_end_matches(['V', 'v']), &key)?).is_some() {
            return Err(format!("{key} is given twice"));
        }
    }
    let (empty, full) = empty.zip(full).ok_or("the pack's empty and full volts are needed")?;
    if !(0.0 < empty && empty < full && full <= ina219::MOST_VOLTS) {
        let most = ina219::MOST_VOLTS;
        return Err(format!("empty={empty} must be below full={full}, and both in 0 to {most} V"));
    }
    let chip = Chip { bus, address: address.unwrap_or(ina219::DEFAULT_ADDRESS) };
    Ok(Source::Ina219 { chip, empty, full })
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(f, "none"),
            Self::Ina219 { chip: Chip { bus, address }, empty, full } => {
                write!(f, "ina219:{bus}:{address:#04x},empty={empty},full={full}")
            }
            Self::PowerSupply(None) => write!(f, "power_supply"),
            Self::PowerSupply(Some(name)) => write!(f, "power_supply:{name}"),
            Self::Fixed(percent) => write!(f, "fixed:{percent}"),
        }
    }
}
