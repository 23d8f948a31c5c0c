//! Adds up a model's errors, and prints them.

use std::io::{self, Write};
use std::time::Duration;

use caravan_policy::forecast::{BREAK_AFTER, Model};
use caravan_policy::units::BytesPerSec;
use serde::Serialize;

use super::row::rounded;

/// How many equal bands the stated chances are sorted into.
const BANDS: usize = 5;

#[derive(Clone, Copy, Default)]
struct BandSums {
    shards: u64,
    stated: f64,
    arrived: f64,
}

/// One model's running sums.
#[derive(Default)]
pub(super) struct ErrorSums {
    pub(super) model: Model,
    rates: u64,
    error_mbps: f64,
    squared_error_mbps: f64,
    squared_error_of_chance: f64,
    bands: [BandSums; BANDS],
}

impl ErrorSums {
    pub(super) fn new(model: Model) -> Self {
        Self { model, ..Self::default() }
    }

    pub(super) fn add_rate(&mut self, said: BytesPerSec, measured: BytesPerSec) {
        let error = said.mbps() - measured.mbps();
        self.rates += 1;
        self.error_mbps += error;
        self.squared_error_mbps += error * error;
    }

    pub(super) fn add_shard(&mut self, chance: f64, arrived: bool) {
        let band = &mut self.bands[((chance * BANDS as f64) as usize).min(BANDS - 1)];
        band.shards += 1;
        band.stated += chance;
        band.arrived += f64::from(arrived);
        self.squared_error_of_chance += (chance - f64::from(arrived)).powi(2);
    }

    fn score(&self) -> Option<ModelScore> {
        let mean = |sum: f64, count: u64| (count > 0).then(|| sum / count as f64);
        let band = |(index, band): (usize, &BandSums)| {
            Some(Band {
                from: index as f64 / BANDS as f64,
                to: (index + 1) as f64 / BANDS as f64,
                shards: band.shards,
                stated: rounded(mean(band.stated, band.shards)?),
                arrived: rounded(mean(band.arrived, band.shards)?),
            })
        };
        let shards = self.bands.iter().map(|band| band.shards).sum();
        Some(ModelScore {
            model: self.model,
            forecasts: self.rates,
            rms_error_mbps: rounded(mean(self.squared_error_mbps, self.rates)?.sqrt()),
            bias_mbps: rounded(mean(self.error_mbps, self.rates)?),
            brier: mean(self.squared_error_of_chance, shards).map(rounded),
            calibration: self.bands.iter().enumerate().filter_map(band).collect(),
        })
    }
}

#[derive(Serialize)]
struct Band {
    from: f64,
    to: f64,
    shards: u64,
    stated: f64,
    arrived: f64,
}

#[derive(Serialize)]
struct ModelScore {
    model: Model,
    forecasts: u64,
    rms_error_mbps: f64,
    bias_mbps: f64,
    /// The mean squared error of the stated chances.
    brier: Option<f64>,
    calibration: Vec<Band>,
}

#[derive(Serialize)]
pub(super) struct ScoreReport {
    horizon_seconds: f64,
    shard_bytes: u64,
    models: Vec<ModelScore>,
}

impl ScoreReport {
    /// `None` if the sums hold no rate.
    pub(super) fn new(models: &[ErrorSums], horizon: Duration, shard_bytes: u64) -> Option<Self> {
        let models = models.iter().map(ErrorSums::score).collect::<Option<_>>()?;
        Some(Self { horizon_seconds: horizon.as_secs_f64(), shard_bytes, models })
    }

    pub(super) fn write(&self, out: &mut dyn Write, json: bool) -> io::Result<()> {
        if json {
            return writeln!(out, "{}", serde_json::to_string_pretty(self)?);
        }
        writeln!(out, "Mean bandwidth over the next {} s, in Mbit/s", self.horizon_seconds)?;
        writeln!(out, "model     forecasts   RMS error        bias")?;
        for ModelScore { model, forecasts, rms_error_mbps, bias_mbps, .. } in &self.models {
            writeln!(out, "{model:8} {forecasts:10} {rms_error_mbps:11.3} {bias_mbps:+11.3}")?;
        }
        let bytes = self.shard_bytes;
        writeln!(out, "\nChance that {bytes} bytes arrive before a stall of {BREAK_AFTER} s")?;
        if self.models.iter().all(|score| score.brier.is_none()) {
            return writeln!(
                out,
                "No shard arrived or failed within the trace; lower --shard-mib."
            );
        }
        writeln!(out, "model          band      shards   stated  arrived")?;
        for ModelScore { model, calibration, brier, .. } in &self.models {
            for Band { from, to, shards, stated, arrived } in calibration {
                writeln!(
                    out,
                    "{model:8} {from:.1} to {to:.1} {shards:11} {stated:8.2} {arrived:8.2}"
                )?;
            }
            if let Some(brier) = brier {
                writeln!(out, "{model:8} Brier score {brier:.3} (0 is perfect)")?;
            }
        }
        Ok(())
    }
}
