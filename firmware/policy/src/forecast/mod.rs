//! Link forecasts.
