//! Puts an agent together, and runs it until a signal comes.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::pin::pin;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::catalog::{Author, Changes};
use caravan_core::wire::Hello;
use caravan_core::{BootId, Start};
use caravan_hal::Sensors;
use caravan_policy::groups::GroupId;
use caravan_store::{Folder, OpenError, Store};
use tokio::signal::unix::{SignalKind, signal};

use crate::Agent;
use crate::driver::{self, Driver};
use crate::keeper::{Ending, Keeper};
use crate::net::{self, Beacon, Dialler};
use caravan_config::Config;
use caravan_protocol::key::Keyring;
use caravan_protocol::{FleetKey, KeyError, locator};

/// A card gains nothing from more requests at once, and each thread costs memory.
const DISK_THREADS: usize = 8;
/// A start says where it listens after this long, even if it is still rebuilding its index.
const SLOW_START: Duration = Duration::from_secs(2);
/// How often the memory that has been freed goes back to the kernel.
const GIVE_BACK: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Open(#[from] OpenError),
    #[error(transparent)]
    Sensors(#[from] caravan_hal::StartError),
    #[error("can't listen on {0}: port {port} is already in use, perhaps by another agent; stop that, or change --listen", port = .0.port())]
    PortInUse(SocketAddr),
    #[error("can't listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(
        "the thread that keeps the catalog has crashed; nothing acknowledged is lost. Start the agent again, and report the message above"
    )]
    KeeperDied,
    #[error("can't start: {0}")]
    Io(#[from] io::Error),
}

pub fn run(config: Config) -> Result<(), StartError> {
    caravan_sys::heap::share();
    // One thread encrypts far faster than the radio sends, and leaves the other cores to the robot.
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().max_blocking_threads(DISK_THREADS).build()?;
    let outcome = runtime.block_on(serve(config));
    runtime.shutdown_background();
    match outcome? {
        None => Ok(()),
        Some(Ending::Panicked) => Err(StartError::KeeperDied),
        Some(Ending::Reopen) => {
            log::info!("restarting, to open the data folder afresh");
            // The process keeps its id, so whatever supervises it sees no failure.
            Err(Command::new(std::env::current_exe()?)
                .args(std::env::args_os().skip(1))
                .exec()
                .into())
        }
    }
}

/// Runs until a signal comes, or else until the keeper ends.
async fn serve(config: Config) -> Result<Option<Ending>, StartError> {
    let mut signal = pin!(stop_signal()?);
    let key = FleetKey::load(&config.key_file)?;
    let folder = Folder::lock(&config.data_dir)?;
    let (tcp, udp) = net::bind(config.listen).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => StartError::PortInUse(config.listen),
        _ => StartError::Listen(config.listen, error),
    })?;
    let address = tcp.local_addr()?;

    let in_folder = |error| OpenError::Io(PathBuf::from(&config.data_dir), error);
    let (identity, former) =
        crate::identity::next_boot(&folder, &config.name).map_err(in_folder)?;
    let (rover, boot) = (identity.rover(), BootId(u64::from_le_bytes(caravan_protocol::random())));
    let learned = driver::recall(&folder);
    let group = config.group.as_deref().map_or(GroupId::led_by(rover.into()), GroupId::named);
    let author = Author { rover, boot, epoch: identity.epoch, name: config.name.clone(), group };
    let store = Arc::new(Store::open(
        folder,
        author,
        caravan_store::Limits { capacity: config.capacity, reserve: config.reserve },
    )?);

    let broadcasts = !config.interfaces.is_empty();
    let hello = Hello { rover, boot, name: config.name, broadcasts, group: config.group };
    let keys =
        Keyring::open(key.clone(), &identity, &hello.name, &|name| store.folder().read(name));
    let (handle, inbox) = driver::Handle::new();
    let (keeper, keeper_ended) = Keeper::start(store.clone(), handle.clone())?;
    let agent = Arc::new(Agent {
        hello: hello.clone(),
        keeper,
        store: store.clone(),
        driver: handle.clone(),
        dialler: Dialler::new(keys.key(), identity, Some(address.ip())),
        beacon: Beacon::new(udp, address, keys.key()),
        keys,
        pool: Default::default(),
        arrivals: Default::default(),
        upkeep: Default::default(),
        spool: Default::default(),
        metrics: Default::default(),
        balance: Default::default(),
        trial: Default::default(),
        supervisor: Default::default(),
    });
    let report = move |report| handle.blocking_report(report);
    let _sensors =
        crate::blocking(|| Ok::<_, StartError>(Sensors::start(config.sensors, report)?)).await?;
    if !broadcasts && config.peers.is_empty() {
        log::info!("with no --interface and no --peer, this rover waits for others to call it");
    }
    tokio::spawn(net::listen(agent.clone(), tcp));
    tokio::spawn(crate::keys::keep_saved(agent.clone()));
    tokio::spawn(locator::serve(address, config.key_file, key, agent.keys.key()));
    tokio::spawn(give_back_memory());
    tokio::spawn(crate::upkeep::mend(agent.clone()));
    tokio::spawn(crate::upkeep::scrub(agent.clone(), config.scrub_rate, config.scrub_every));
    agent.spool.set(crate::spool::start(&agent, config.spool)?).ok();
    crate::metrics::start(&agent, config.metrics);
    crate::balance::start(&agent);
    crate::trial::start(&agent);
    crate::supervisor::start(&agent)?;

    // `status` answers while the catalog loads, and every other request waits for it.
    let mut loading = pin!(crate::blocking(move || store.look_up(|catalog| catalog.heads())));
    let quick = tokio::time::timeout(SLOW_START, &mut loading).await;
    let quick = quick.ok().transpose().map_err(in_folder)?;
    writeln!(io::stdout(), "{} is listening on {address}", hello.name).ok();
    let heads = match quick {
        Some(heads) => heads,
        None => tokio::select! {
            heads = loading => heads.map_err(in_folder)?,
            () = &mut signal => return Ok(None),
        },
    };
    if let Some(former) = former {
        agent.keeper.edit(move |store| store.forget(former));
    }
    Beacon::start(&agent, config.interfaces, config.peers);

    let start = Start { hello, settings: config.settings, heads, learned };
    let mut ending = None;
    let stop = async {
        tokio::select! {
            () = signal => {}
            ended = keeper_ended => ending = Some(ended),
        }
    };
    Driver::new(agent.clone(), start, config.record)?.run(inbox, stop).await;
    if ending.is_none() {
        agent.keeper.edit(|store| store.checkpoint().map(|()| Changes::default())).wait().await?;
    }
    Ok(ending)
}

async fn give_back_memory() {
    loop {
        tokio::time::sleep(GIVE_BACK).await;
        caravan_sys::heap::give_back();
    }
}

fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
