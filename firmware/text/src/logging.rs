//! Messages for people, on standard error.

use std::io::Write;

/// Logs to standard error, at the level in `RUST_LOG`. Lines carry no date: a Pi may not know it.
pub fn start_logging() {
    let mut logger =
        env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("info"));
    logger.format(|out, record| match record.level() {
        log::Level::Error => writeln!(out, "error: {}", record.args()),
        log::Level::Warn => writeln!(out, "warning: {}", record.args()),
        _ => writeln!(out, "{}", record.args()),
    });
    logger.try_init().ok();
}
