//! Three Syncthings that share one folder, which is what it takes to outlive two losses.
//!
//! They have their defaults, but for what would reach the internet. To give them their best chance,
//! they know each other's addresses, run at normal priority, and are told to scan at once instead
//! of waiting out their watcher's delay.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, ensure};
use caravan_netns::{Process, address};
use serde_json::Value;
use tempfile::TempDir;

use crate::context::{Bench, wait_for};
use crate::data::TestData;
use crate::radio::ShapedLan;
use crate::system::System;

const COPIES: usize = 3;
const KEY: &str = "bench";

pub struct Syncthing {
    processes: Vec<Process>,
    folder: TempDir,
    /// A socket's path must be short.
    sockets: TempDir,
}

impl Syncthing {
    /// Three that are connected, and in step.
    pub fn start(bench: &Bench, radio: &ShapedLan) -> anyhow::Result<Self> {
        let mut fleet =
            Self { processes: Vec::new(), folder: bench.folder()?, sockets: tempfile::tempdir()? };
        let ids: Vec<_> =
            (0..COPIES).map(|rover| fleet.make_identity(rover)).collect::<Result<_, _>>()?;
        for rover in 0..COPIES {
            fs::create_dir_all(fleet.path(rover, "files/.stfolder"))?;
            fs::write(fleet.path(rover, "config.xml"), fleet.config(rover, &ids))?;
            let mut command = radio.network.command(Some(rover));
            command.args(["syncthing", "serve", "--no-browser", "--no-restart", "--no-upgrade"]);
            command.arg("--home").arg(fleet.path(rover, "")).env("HOME", fleet.folder.path());
            // This makes it the working process, and not a monitor of one.
            command.env("STMONITORED", "1");
            let log = File::create(fleet.path(rover, "log"))?;
            fleet.processes.push(Process::start(command.stdout(log.try_clone()?).stderr(log))?);
            // Two that call each other at the same moment would both hang up, and wait a minute.
            wait_for("Syncthing to connect", Duration::from_millis(200), || {
                Ok(fleet.connections(rover) == Some(rover))
            })?;
        }
        Ok(fleet)
    }

    fn path(&self, rover: usize, name: &str) -> PathBuf {
        self.folder.path().join(format!("r{rover}")).join(name)
    }

    fn make_identity(&self, rover: usize) -> anyhow::Result<String> {
        let mut generate = Command::new("syncthing");
        generate.args(["generate", "--no-default-folder", "--skip-port-probing", "--home"]);
        generate.arg(self.path(rover, "")).env("HOME", self.folder.path());
        let said = generate.output().context("can't run syncthing; install it")?;
        let said = String::from_utf8_lossy(&[said.stdout, said.stderr].concat()).into_owned();
        let id = said.split("Device ID: ").nth(1).and_then(|rest| rest.split_whitespace().next());
        id.map(str::to_owned).with_context(|| format!("syncthing made no identity: {said}"))
    }

    fn config(&self, rover: usize, ids: &[String]) -> String {
        let members = String::from_iter(ids.iter().map(|id| format!(r#"<device id="{id}"/>"#)));
        let device = |(peer, id)| {
            format!(
                r#"<device id="{id}" compression="metadata"><address>tcp://{}:22000</address></device>"#,
                address(peer)
            )
        };
        let devices = String::from_iter(ids.iter().enumerate().map(device));
        let (files, socket) =
            (self.path(rover, "files"), self.sockets.path().join(rover.to_string()));
        format!(
            r#"<configuration version="36">
  <folder id="files" path="{}" type="sendreceive" rescanIntervalS="3600" fsWatcherEnabled="false">{members}</folder>
  {devices}
  <gui enabled="true"><address>{}</address><apikey>{KEY}</apikey></gui>
  <options>
    <listenAddress>tcp://0.0.0.0:22000</listenAddress>
    <globalAnnounceEnabled>false</globalAnnounceEnabled>
    <relaysEnabled>false</relaysEnabled>
    <natEnabled>false</natEnabled>
    <urAccepted>-1</urAccepted>
    <crashReportingEnabled>false</crashReportingEnabled>
    <autoUpgradeIntervalH>0</autoUpgradeIntervalH>
    <setLowPriority>false</setLowPriority>
  </options>
</configuration>"#,
            files.display(),
            socket.display()
        )
    }

    /// How many peers a rover is connected to, once it answers.
    fn connections(&self, rover: usize) -> Option<usize> {
        let all: Value =
            serde_json::from_str(&self.call(rover, "GET /rest/system/connections").ok()?).ok()?;
        Some(all["connections"].as_object()?.values().filter(|it| it["connected"] == true).count())
    }

    fn call(&self, rover: usize, request: &str) -> anyhow::Result<String> {
        let mut socket = UnixStream::connect(self.sockets.path().join(rover.to_string()))?;
        socket.set_read_timeout(Some(Duration::from_mins(5)))?;
        write!(socket, "{request} HTTP/1.0\r\nHost: localhost\r\nX-API-Key: {KEY}\r\n\r\n")?;
        let mut answer = String::new();
        socket.read_to_string(&mut answer)?;
        let (head, body) = answer.split_once("\r\n\r\n").unwrap_or_default();
        ensure!(
            head.split(' ').nth(1) == Some("200"),
            "Syncthing answered {request} with {answer}"
        );
        Ok(body.to_owned())
    }
}

impl System for Syncthing {
    fn processes(&self) -> Vec<u32> {
        self.processes.iter().map(Process::id).collect()
    }

    fn inbox(&self) -> PathBuf {
        self.path(0, "files")
    }

    /// A copy gets its name only once it is complete and synced. Looking at the folder, and not
    /// asking Syncthing, adds nothing to its time or its CPU.
    fn store(&self, files: TestData) -> anyhow::Result<()> {
        self.call(0, "POST /rest/db/scan?folder=files")?;
        (1..COPIES).try_for_each(|rover| {
            wait_for("Syncthing's copies", Duration::from_millis(100), || {
                let entries = fs::read_dir(self.path(rover, "files"))?.flatten();
                let copies =
                    entries.filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"."));
                Ok(copies.count() as u64 == files.count)
            })
        })
    }

    fn check(&mut self, files: TestData) -> anyhow::Result<()> {
        (1..COPIES).try_for_each(|rover| files.check(&self.path(rover, "files")))
    }
}
