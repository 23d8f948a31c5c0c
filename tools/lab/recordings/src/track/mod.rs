//! `caravan track`: the fixes in a recording, or the agent's motion estimate along it.

mod csv;
mod error;
mod estimates;
mod fixes;
mod gpx;
mod imu;

mod receiver_log;
mod row;
#[cfg(test)]
mod tests;
mod timeline;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

pub use self::error::Error;
use self::fixes::Fixes;
use self::row::TrackRow;
use crate::flags;
use crate::rows::RowWriter;

/// Prints the fixes in a GPS recording, or the agent's motion estimate along it.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Raw NMEA or UBX, GPX, or CSV with the columns time,lat,lon and optionally speed,course
    pub file: PathBuf,
    /// Also use this IMU recording: CSV time,ax,ay,az,gx,gy,gz in Unix seconds, m/s² and rad/s.
    /// Implies --every 1
    #[arg(long, value_name = "FILE")]
    pub imu: Option<PathBuf>,
    /// Print the motion estimate at this interval, through gaps, instead of the fixes
    #[arg(long, value_name = "SECONDS", value_parser = flags::seconds, allow_negative_numbers = true)]
    pub every: Option<Duration>,
    /// Print a JSON array instead of CSV
    #[arg(long)]
    pub json: bool,
}

/// Writes the track that `args` ask for to `out`.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<(), Error> {
    let mut fixes = Fixes::open(&args.file)?;
    let mut output = RowWriter::new(out, "time,lat,lon,speed,course\n", args.json);
    match args.every.or(args.imu.as_ref().map(|_| Duration::from_secs(1))) {
        Some(every) => estimates::write(fixes, args.imu.as_deref(), every, &mut output)?,
        None => {
            while let Some(point) = fixes.next()? {
                output.write(&TrackRow::reported(&point)).map_err(Error::Write)?;
            }
        }
    }
    output.finish().map_err(Error::Write)
}
