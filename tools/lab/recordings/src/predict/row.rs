//! A forecast, as CSV and as JSON.

use std::fmt;

use caravan_input::table::cell;
use caravan_policy::forecast::Forecast;
use serde::Serialize;

use super::trace::{RowTime, TraceRow};

#[derive(Serialize)]
pub(super) struct ForecastRow<'a> {
    time: &'a RowTime,
    link: &'a str,
    predicted_mbps: f64,
    breaks_in_seconds: Option<f64>,
    chance: f64,
}

impl<'a> ForecastRow<'a> {
    pub(super) fn new(moment: &'a TraceRow, forecast: &Forecast) -> Self {
        Self {
            time: &moment.written,
            link: &moment.label,
            predicted_mbps: rounded(forecast.bandwidth.mbps()),
            breaks_in_seconds: forecast.breaks_in.map(|span| rounded(span.as_secs_f64())),
            chance: rounded(forecast.chance),
        }
    }
}

impl fmt::Display for ForecastRow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.time {
            RowTime::Seconds(seconds) => write!(f, "{seconds}")?,
            RowTime::Clock(text) => write!(f, "{text}")?,
        }
        write!(f, ",{},{}", cell(self.link), self.predicted_mbps)
    }
}

pub(super) fn rounded(number: f64) -> f64 {
    (number * 1e6).round() / 1e6
}
