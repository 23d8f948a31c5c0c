//! `caravan predict`: the agent's link forecast, run over a recorded trace.

mod report;
mod row;
mod score;
#[cfg(test)]
mod tests;
mod trace;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use caravan_input::table;
use caravan_policy::forecast::{DEFAULT_RANGE, Forecast, Forecaster, Model};
use caravan_policy::units::Metres;

use self::row::ForecastRow;
use self::score::Scorer;
use self::trace::{Trace, TraceRow};
use crate::flags;
use crate::rows::RowWriter;

/// Forecasts each link of a recorded trace, as the agent would have.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// CSV time,link,x,y,vx,vy,peer_x,peer_y,peer_vx,peer_vy,mbps in seconds, metres, m/s and
    /// Mbit/s. Leave mbps empty where nothing was measured
    pub trace: PathBuf,
    /// Forecast the mean bandwidth over this long
    #[arg(long, value_name = "SECONDS", value_parser = flags::seconds, allow_negative_numbers = true)]
    pub horizon: Duration,
    /// Which forecast: caravan (the default), badp or average. --score compares all three unless one is named
    #[arg(long, value_name = "NAME")]
    pub model: Option<Model>,
    /// The radio's nominal range
    #[arg(long, value_name = "METRES", value_parser = flags::metres, allow_negative_numbers = true)]
    #[arg(default_value_t = DEFAULT_RANGE.0)]
    pub range: f64,
    /// The size of the shard whose chance of arriving --json and --score give
    #[arg(long, value_name = "MIB", value_parser = flags::mib, allow_negative_numbers = true)]
    #[arg(default_value_t = 4.0)]
    pub shard_mib: f64,
    /// Instead of the forecasts, print how they compare with what the trace went on to measure
    #[arg(long)]
    pub score: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

/// Why `caravan predict` failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The trace is unreadable, or holds something impossible.
    #[error(transparent)]
    Trace(#[from] table::Error),
    /// No forecast could be checked.
    #[error(
        "{}: nothing to score, because no link is measured at least once a second for longer than \
         the horizon; shorten --horizon, or leave out --score",
        .0.display()
    )]
    NothingToScore(PathBuf),
    /// The results could not be written.
    #[error("cannot write the results")]
    Write(#[from] io::Error),
}

/// Writes the forecasts that `args` ask for to `out`, or their score.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<(), Error> {
    let mut replay = TraceReplay {
        trace: Trace::open(&args.trace)?,
        forecaster: Forecaster::new(Metres(args.range)),
        horizon: args.horizon,
        shard_bytes: (args.shard_mib * f64::from(1 << 20)) as u64,
    };
    if args.score {
        let models = args.model.map_or(Model::ALL.to_vec(), |model| vec![model]);
        let mut scorer = Scorer::new(&models, replay.horizon, replay.shard_bytes);
        while let Some(moment) = replay.next()? {
            scorer.add(&moment, |model| replay.forecast(model, &moment));
        }
        let report = scorer.report().ok_or_else(|| Error::NothingToScore(args.trace.clone()))?;
        return Ok(report.write(out, args.json)?);
    }
    let mut output = RowWriter::new(out, "time,link,predicted_mbps\n", args.json);
    let mut measured = false;
    while let Some(moment) = replay.next()? {
        measured |= moment.rate.is_some();
        let forecast = replay.forecast(args.model.unwrap_or_default(), &moment);
        output.write(&ForecastRow::new(&moment, &forecast))?;
    }
    if !measured {
        let trace = args.trace.display();
        log::warn!("{trace} has no row with mbps, so the forecast had nothing to learn from");
    }
    Ok(output.finish()?)
}

/// A forecaster that has seen the trace up to the last row read, and no further.
struct TraceReplay {
    trace: Trace,
    forecaster: Forecaster,
    horizon: Duration,
    shard_bytes: u64,
}

impl TraceReplay {
    fn next(&mut self) -> Result<Option<TraceRow>, table::Error> {
        let moment = self.trace.next()?;
        if let Some(TraceRow { time, link, ends, rate: Some(rate), .. }) = moment {
            self.forecaster.on_transfer(time, link, ends, rate);
        }
        Ok(moment)
    }

    fn forecast(&self, model: Model, moment: &TraceRow) -> Forecast {
        let TraceRow { time, link, ends, .. } = *moment;
        self.forecaster.forecast(model, time, link, ends, self.horizon, self.shard_bytes)
    }
}
