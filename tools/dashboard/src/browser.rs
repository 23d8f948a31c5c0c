//! Opens the page in the user's browser.
//!
//! Every user of a machine can read its command lines, so the link can't go on the browser's. It
//! goes in a file that only this user can read, which sends the browser on.

use std::env;
use std::ffi::OsString;
use std::io::Write;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, ensure};
use maud::{DOCTYPE, html};
use tokio::process::Command;
use tokio::time::{Instant, sleep_until, timeout_at};

/// How long a browser has to start and read the file, before that is removed.
const TIMEOUT: Duration = Duration::from_secs(30);

/// Does nothing on a machine without a screen.
pub async fn open(link: &str) -> anyhow::Result<()> {
    let Some(program) = program() else { return Ok(()) };
    let mut builder = tempfile::Builder::new();
    builder.prefix("caravan-dashboard-").suffix(".html");
    // Ubuntu's browsers are confined: they see neither /tmp nor hidden files, but do see the home.
    let at_home = env::home_dir().and_then(|home| builder.tempfile_in(home).ok());
    let mut file = at_home.map_or_else(|| builder.tempfile(), Ok)?;
    let forward = html! {
        (DOCTYPE)
        meta http-equiv="refresh" content={ "0; url=" (link) };
        a href=(link) { "Open the Caravan dashboard" }
    };
    file.write_all(forward.0.as_bytes())?;

    let mut command = Command::new(&program);
    // In a group of its own, the browser outlives the Ctrl-C that ends the dashboard.
    command.arg(file.path()).process_group(0);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut browser = command.spawn().with_context(|| program.display().to_string())?;
    let deadline = Instant::now() + TIMEOUT;
    if let Ok(Ok(status)) = timeout_at(deadline, browser.wait()).await {
        ensure!(status.success(), "{} failed ({status})", program.display());
    }
    sleep_until(deadline).await;
    Ok(())
}

fn program() -> Option<OsString> {
    let set = |variable| env::var_os(variable).filter(|value| !value.is_empty());
    let usual = if cfg!(target_os = "macos") {
        Some("open")
    } else {
        set("DISPLAY").or(set("WAYLAND_DISPLAY")).map(|_| "xdg-open")
    };
    set("BROWSER").or(usual.map(OsString::from))
}
