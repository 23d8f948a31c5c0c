//! Takes a fleet of old and new rovers through puts, a loss, repair, an upgrade and a rollback.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use anyhow::{Context, ensure};
use serde_json::Value;

use super::fleet::Fleet;
use super::fleet::Release::{self, New, Old};
use super::syntax::{list, text};

const ROVERS: [(&str, Release); 6] =
    [("r1", Old), ("r2", New), ("r3", Old), ("r4", New), ("r5", Old), ("r6", New)];
/// Each tool with an agent of each release.
const PAIRS: [(Release, &str); 4] = [(Old, "r1"), (Old, "r2"), (New, "r1"), (New, "r2")];
/// Several stripes, and a short one at the end.
const LARGE: usize = 7_000_000;

struct Scenario {
    fleet: Fleet,
    /// What the fleet should hold.
    files: BTreeMap<String, Vec<u8>>,
}

pub fn check(old: &Path, new: &Path) -> anyhow::Result<()> {
    let mut scenario = Scenario { fleet: Fleet::new(old, new)?, files: BTreeMap::new() };
    let outcome = scenario.run();
    // The agents' logs and folders are kept to show what went wrong.
    scenario.fleet.folder.disable_cleanup(outcome.is_err());
    outcome.with_context(|| format!("in {}", scenario.fleet.folder.path().display()))
}

impl Scenario {
    fn run(&mut self) -> anyhow::Result<()> {
        println!("Starting three old rovers and three new ones, from the old config file");
        self.fleet.run(Old, None, "keygen fleet.key")?;
        ROVERS.iter().try_for_each(|(rover, release)| self.fleet.start(rover, *release))?;
        self.settle()?;

        println!("Storing, reading and deleting with each tool through each agent");
        self.use_every_command()?;

        println!("Losing an old rover, and repairing its shards");
        let listed = self.fleet.run(Old, Some("r1"), "ls large-Old-r1")?;
        let lost =
            ["r3", "r5"].into_iter().find(|it| list(&listed[0]["rovers"]).contains(&(*it).into()));
        let (lost, files_at_loss) =
            (lost.context("neither r3 nor r5 was given a shard")?, self.files.len());
        self.fleet.running.remove(lost);
        self.read_back(New, "r2")?;
        self.fleet.run(New, Some("r1"), &format!("forget {lost}"))?;
        self.settle()?;

        for (rover, _) in ROVERS.iter().filter(|(rover, release)| *release == Old && *rover != lost)
        {
            println!("Upgrading {rover}");
            self.replace_agent(rover, New)?;
        }
        println!("Rolling r2 back");
        self.replace_agent("r2", Old)?;

        println!("Reading everything without two more rovers");
        self.fleet.running.retain(|rover, _| !["r4", "r6"].contains(&rover.as_str()));
        self.read_back(New, "r2")?;

        // With peers in reach, an agent could make up for a folder that it had failed to read.
        println!("Opening each release's data folder with the other's agent, alone");
        self.fleet.running.clear();
        self.open_alone(lost, New, files_at_loss)?;
        self.open_alone("r4", Old, self.files.len())?;

        println!("Recovering from the folders, and replaying an old flight log");
        self.use_offline_commands()?;
        let lost = self.fleet.fields[Old as usize].lost_in(&self.fleet.fields[New as usize]);
        ensure!(
            lost.is_empty(),
            "these JSON fields are gone, or have another type: {}",
            lost.join(", ")
        );
        println!("The mixed fleet kept every file, and the host tool every JSON field.");
        Ok(())
    }

    fn use_every_command(&mut self) -> anyhow::Result<()> {
        for (tool, rover) in PAIRS {
            self.put(tool, rover, &format!("large-{tool:?}-{rover}"), LARGE)?;
            self.put(tool, rover, &format!("small-{tool:?}-{rover}"), 900)?;
            self.put(tool, rover, &format!("doomed-{tool:?}-{rover}"), 900)?;
        }
        for rover in ["r1", "r2"] {
            let bytes = self.invent(&format!("{rover}/run.bag"), 300_000);
            fs::write(self.fleet.path(&format!("{rover}-spool/run.bag")), bytes)?;
        }
        self.settle()?;
        for (tool, rover) in PAIRS {
            let doomed = format!("doomed-{tool:?}-{rover}");
            self.fleet.run(
                tool,
                Some(if rover == "r1" { "r2" } else { "r1" }),
                &format!("rm {doomed}"),
            )?;
            self.files.remove(&doomed);
        }
        self.settle()?;
        for (tool, rover) in PAIRS {
            self.read_back(tool, rover)?;
            for (name, bytes) in &self.files {
                self.fleet.run(tool, Some(rover), &format!("get {name} copy"))?;
                ensure!(
                    fs::read(self.fleet.path("copy"))? == *bytes,
                    "the {tool:?} tool got other bytes for {name} from {rover}"
                );
                fs::remove_file(self.fleet.path("copy"))?;
            }
            for line in [
                "status",
                "ls",
                "where r1/run.bag",
                "versions r2/run.bag",
                "verify",
                "balance",
                "layout show",
                "doctor --only agent,peers,files",
            ] {
                self.fleet.run(tool, Some(rover), line)?;
            }
        }
        Ok(())
    }

    fn use_offline_commands(&mut self) -> anyhow::Result<()> {
        let mut replays = Vec::new();
        for tool in [Old, New] {
            self.fleet.run(tool, None, &format!("keygen {tool:?}.key"))?;
            self.fleet.run(tool, None, &format!("init r1=127.0.0.1 --dir {tool:?}-fleet"))?;
            self.fleet.run(tool, None, "recover r1 r2 r4 r6 --out collected")?;
            self.check_collected().with_context(|| format!("the {tool:?} tool's `recover`"))?;
            let replay = self.fleet.replay(tool, "r1-Old-flight")?;
            let explained = list(&replay["explained"]).len().into();
            let steps = replay["rovers"][0]["steps"].clone();
            replays.push([replay["placements"].clone(), explained, steps]);
        }
        ensure!(
            replays[0][0] != 0 && replays[0] == replays[1],
            "the tools count other placements and steps in an old flight log: {replays:?}"
        );
        Ok(())
    }

    /// Opens a folder as it is, and then without its index, which would hide a change in the log.
    fn open_alone(&mut self, rover: &str, release: Release, files: usize) -> anyhow::Result<()> {
        for source in ["index", "log"] {
            self.fleet.start(rover, release)?;
            let listed = self.fleet.run(release, Some(rover), "ls")?;
            let safe = list(&listed).iter().filter(|it| it["survives"].as_u64() >= Some(2)).count();
            ensure!(
                safe == files,
                "from {rover}'s {source}, the {release:?} agent knows {safe} safe files, not {files}"
            );
            self.fleet.running.clear();
            fs::remove_file(self.fleet.path(rover).join("index.redb"))?;
        }
        Ok(())
    }

    /// Restarts a rover with another release's agent, and has it store a file and read all of them.
    fn replace_agent(&mut self, rover: &str, release: Release) -> anyhow::Result<()> {
        self.fleet.start(rover, release)?;
        self.settle()?;
        self.put(release, rover, &format!("after-{rover}"), 200_000)?;
        self.settle()?;
        self.read_back(Old, rover)?;
        self.read_back(New, "r4")
    }

    /// Waits until the running rovers reach each other, the new ones name the old ones as wanting
    /// an upgrade, and each lists every file at its target on running rovers.
    fn settle(&mut self) -> anyhow::Result<()> {
        let running = BTreeMap::from_iter(
            self.fleet.running.iter().map(|(name, it)| (name.clone(), it.release)),
        );
        self.fleet.wait_for("the rovers to meet", Old, "status", |_, status| {
            list(&status["peers"]).iter().filter(|it| it["reachable"] == true).count()
                == running.len() - 1
        })?;
        self.fleet.wait_for(
            "`upgrades` to name the old rovers",
            New,
            "status",
            |rover, status| {
                let upgrades =
                    list(&status["upgrades"]).iter().filter(|it| !list(&it["misses"]).is_empty());
                let mut named = Vec::from_iter(upgrades.map(|it| text(&it["rover"])));
                named.sort_unstable();
                let old =
                    running.iter().filter(|(_, release)| **release == Old).map(|(name, _)| name);
                running[rover] == Old || status["upgrades"].is_array() && old.eq(named)
            },
        )?;
        let is_safe = |file: &Value| {
            file["survives"].as_u64() >= Some(2)
                && list(&file["rovers"]).iter().all(|it| running.contains_key(text(it)))
        };
        self.fleet.wait_for("every file to reach its target", New, "ls", |_, files| {
            list(files).iter().all(is_safe)
                && self.files.keys().eq(list(files).iter().map(|it| text(&it["name"])))
        })
    }

    /// Makes contents that differ for each name, and expects the fleet to hold them.
    fn invent(&mut self, name: &str, size: usize) -> Vec<u8> {
        let mut hasher = DefaultHasher::new();
        let words = std::iter::repeat_with(|| {
            name.hash(&mut hasher);
            hasher.finish().to_le_bytes()
        });
        let bytes = Vec::from_iter(words.flatten().take(size));
        self.files.insert(name.into(), bytes.clone());
        bytes
    }

    fn put(&mut self, tool: Release, rover: &str, name: &str, size: usize) -> anyhow::Result<()> {
        fs::write(self.fleet.path("input"), self.invent(name, size))?;
        self.fleet
            .run(tool, Some(rover), &format!("put input {name} --wait safe --timeout 120"))
            .map(drop)
    }

    fn read_back(&mut self, tool: Release, rover: &str) -> anyhow::Result<()> {
        self.fleet.run(tool, Some(rover), "pull collected")?;
        self.check_collected()
            .with_context(|| format!("the {tool:?} tool's `pull` through {rover}"))
    }

    /// Compares the folder `collected` with what was stored, and removes it.
    fn check_collected(&self) -> anyhow::Result<()> {
        let folder = self.fleet.path("collected");
        for (name, bytes) in &self.files {
            ensure!(
                fs::read(folder.join(name)).is_ok_and(|it| it == *bytes),
                "{name} is missing or differs"
            );
        }
        Ok(fs::remove_dir_all(folder)?)
    }
}
