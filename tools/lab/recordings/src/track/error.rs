//! Why a track can't be printed.

use std::io;

use caravan_input::table;

use super::estimates::MAX_ROWS;
use super::timeline::MAX_FIXES;

/// Why `caravan track` failed. Each message names the file and what to do.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say what each variant and field is")]
pub enum Error {
    #[error("{file}: cannot be read: {cause}")]
    Read { file: String, cause: io::Error },
    #[error("cannot write the track: {0}")]
    Write(#[source] io::Error),
    #[error(transparent)]
    Table(#[from] table::Error),
    #[error("{0} (no NMEA, UBX or GPX was found in the file, so it was read as CSV)")]
    NoTable(table::Error),
    #[error(
        "{file}: this is not NMEA, UBX, GPX or CSV; unpack it if it is compressed, or check the \
         baud rate that it was recorded at"
    )]
    UnknownFormat { file: String },
    #[error("{file}: line {line}: {problem}")]
    Gpx { file: String, line: u64, problem: String },
    #[error("{file}: no point has a time, which an estimate needs; leave out --every and --imu")]
    NoTimes { file: String },
    #[error("{file}: there are over {MAX_FIXES} fixes to put in order; split the file")]
    TooManyFixes { file: String },
    #[error(
        "{file}: from {first} to {last} would take over {MAX_ROWS} rows; give --every a longer \
         interval, or remove the rows whose date is wrong"
    )]
    TooManyRows { file: String, first: String, last: String },
    #[error(
        "{file}: there are no IMU samples with all six values; fill them in or leave out --imu"
    )]
    NoSamples { file: String },
    #[error(
        "{file}: the IMU samples {samples}, but the fixes run from {first} to {last}; give both \
         files UTC times from the same drive"
    )]
    NoOverlap { file: String, samples: String, first: String, last: String },
    #[error("{file}: line {line} is earlier than rows far above it; sort the file by time")]
    Unordered { file: String, line: u64 },
    #[error(
        "{file}: most samples have the same time as another; save the times with their fractions \
         of a second"
    )]
    CoarseTimes { file: String },
    #[error(
        "{file}: the acceleration is typically {size:.2}, where gravity alone is 9.81; give \
         ax,ay,az in m/s², gravity included"
    )]
    NoGravity { file: String, size: f64 },
}
