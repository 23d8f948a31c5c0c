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

use crate::blocking::blocking;
use crate::catalog_writer::{CatalogWriter, Ending};
use crate::control::Connections;
use crate::damage::Damage;
use crate::driver::{Core, Driver};
use crate::event_loop::EventLoop;
use crate::heartbeats::Heartbeats;
use crate::listener::Listener;
use crate::load::LoadMeter;
use crate::queries::Queries;
use crate::rotations::Rotations;
use crate::service::Service;
use crate::shards::{Pool, ShardClient, ShardServer};
use crate::status::{FileCounter, Reporter, Warnings};
use crate::transfers::Transfers;
use crate::trial::Trials;
use crate::upkeep::{self, Rewriter, Scrubber};
use crate::{identity, learned_links, lost_rovers, metrics, orphans, sockets, spool, systemd};
use caravan_config::Config;
use caravan_protocol::handshake::Dialler;
use caravan_protocol::key::Keyring;
use caravan_protocol::{FleetKey, KeyError, locator};
use tokio::sync::watch;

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
    WriterDied,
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
        Some(Ending::Panicked) => Err(StartError::WriterDied),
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

/// Runs until a signal comes, or else until the catalog writer ends.
async fn serve(config: Config) -> Result<Option<Ending>, StartError> {
    let mut signal = pin!(stop_signal()?);
    let key = FleetKey::load(&config.key_file)?;
    let folder = Folder::lock(&config.data_dir)?;
    let (tcp, udp) = sockets::bind(config.listen).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => StartError::PortInUse(config.listen),
        _ => StartError::Listen(config.listen, error),
    })?;
    let address = tcp.local_addr()?;

    let in_folder = |error| OpenError::Io(PathBuf::from(&config.data_dir), error);
    let (identity, former) = identity::next_boot(&folder, &config.name).map_err(in_folder)?;
    let (rover, boot) = (identity.rover(), BootId(u64::from_le_bytes(caravan_protocol::random())));
    let learned = learned_links::load(&folder);
    let group = config.group.as_deref().map_or(GroupId::led_by(rover.into()), GroupId::named);
    let author = Author { rover, boot, epoch: identity.epoch, name: config.name.clone(), group };
    let store = Arc::new(Store::open(
        folder,
        author,
        caravan_store::Limits { capacity: config.capacity, reserve: config.reserve },
    )?);

    let broadcasts = !config.interfaces.is_empty();
    let hello = Hello { rover, boot, name: config.name, broadcasts, group: config.group };
    let (driver, inbox) = Driver::new(hello.clone());
    let (writer, writer_ended) = CatalogWriter::start(store.clone(), driver.clone())?;
    let queries = Queries { store: store.clone(), driver: driver.clone() };
    let sensors_driver = driver.clone();
    let report = move |report| sensors_driver.blocking_report(report);
    let _sensors =
        blocking(|| Ok::<_, StartError>(Sensors::start(config.sensors, report)?)).await?;
    if !broadcasts && config.peers.is_empty() {
        log::info!("with no --interface and no --peer, this rover waits for others to call it");
    }

    // Peers.
    let keyring = Arc::new(Keyring::open(key.clone(), &identity, &hello.name, &|name| {
        store.folder().read(name)
    }));
    let dialler = Arc::new(Dialler::new(keyring.key(), identity, Some(address.ip())));
    let rotations = Rotations::start(keyring.clone(), dialler.clone(), store.clone());
    let heartbeats = Heartbeats::new(udp, keyring.key(), driver.clone(), rotations.clone())?;
    let pool = Arc::new(Pool::new(dialler.clone()));
    let connections = Arc::new(Connections {
        driver: driver.clone(),
        writer: writer.clone(),
        keyring: keyring.clone(),
        dialler: dialler.clone(),
        pool: pool.clone(),
        port: address.port(),
        table: Default::default(),
    });

    // Shards.
    let damage = Arc::new(Damage::new(queries.clone(), writer.clone()));
    let server =
        ShardServer::new(store.clone(), writer.clone(), damage.clone(), LoadMeter::start(&driver));
    let shards = ShardClient { store: store.clone(), damage: damage.clone(), pool };
    let rewriter = Rewriter {
        queries: queries.clone(),
        shards: shards.clone(),
        writer: writer.clone(),
        rebuilds: Arc::default(),
    };
    let scrubber =
        Scrubber { queries: queries.clone(), writer: writer.clone(), damage: damage.clone() };
    tokio::spawn(scrubber.run(config.scrub_rate, config.scrub_every));
    tokio::spawn(upkeep::mend(damage.clone(), rewriter.clone()));
    let transfers = Transfers { driver, writer: writer.clone(), shards: shards.clone(), rewriter };

    // Files, and the people who ask about them.
    let spool = spool::start(queries.clone(), writer.clone(), config.spool)?;
    let trials = Trials::start(queries.clone(), writer.clone(), dialler.clone());
    let (metrics_warning, systemd_warning) = (watch::Sender::default(), watch::Sender::default());
    let latest = |warning: &watch::Sender<Option<String>>| Vec::from_iter(warning.borrow().clone());
    let warnings = vec![
        warnings_of(&heartbeats, |it| it.warnings()),
        warnings_of(&keyring, |it| it.warnings()),
        warnings_of(&spool, |it| it.warnings()),
        warnings_of(&metrics_warning, latest),
        warnings_of(&trials, |it| it.warnings()),
        warnings_of(&systemd_warning, latest),
    ];
    tokio::spawn(locator::serve(address, config.key_file, key, keyring.key()));
    let reporter = Arc::new(Reporter {
        queries: queries.clone(),
        address,
        keyring,
        heartbeats: heartbeats.clone(),
        connections: connections.clone(),
        damage,
        counter: Arc::new(FileCounter::new(queries.clone())),
        warnings,
    });
    if let Some(address) = config.metrics {
        tokio::spawn(metrics::serve(reporter.clone(), address, metrics_warning));
    }
    systemd::start(queries.clone(), systemd_warning)?;
    let service = Service {
        queries: queries.clone(),
        writer: writer.clone(),
        shards,
        reporter,
        trials,
        spool,
    };
    let listener =
        Listener { dialler, connections: connections.clone(), shards: server, service, rotations };
    tokio::spawn(Arc::new(listener).listen(tcp));
    tokio::spawn(give_back_memory());

    // `status` answers while the catalog loads, and every other request waits for it.
    let mut loading = pin!(queries.look_up(|catalog| catalog.heads()));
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
        writer.edit(move |store| store.forget(former));
    }
    heartbeats.start(config.interfaces, config.peers);

    let start = Start { hello, settings: config.settings, heads, learned };
    let lost = lost_rovers::load(store.folder());
    tokio::spawn(lost_rovers::keep_saved(queries.clone(), writer.clone(), lost.clone()));
    tokio::spawn(orphans::free_when_certain(queries.clone(), writer.clone()));
    let mut ending = None;
    let stop = async {
        tokio::select! {
            () = signal => {}
            ended = writer_ended => ending = Some(ended),
        }
    };
    let event_loop =
        EventLoop { store, writer: writer.clone(), heartbeats, connections, transfers };
    event_loop.run(Core::new(start, lost, config.record)?, inbox, stop).await;
    if ending.is_none() {
        writer.edit(|store| store.checkpoint().map(|()| Changes::default())).wait().await?;
    }
    Ok(ending)
}

fn warnings_of<T: Clone + Send + Sync + 'static>(
    part: &T,
    read: fn(&T) -> Vec<String>,
) -> Warnings {
    let part = part.clone();
    Box::new(move || read(&part))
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
