//! `caravan dashboard`: a live page of the fleet.
//!
//! While somebody looks, `watch` asks the agents how they are, and `fleet` merges their answers
//! into one picture. `page` draws that as HTML, and `server` hands it to whoever has the link. The
//! script in `assets` only fetches those parts and puts them in place.

mod browser;
mod fleet;
mod page;
mod phone;
mod server;
mod watch;

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Context;
use caravan_cli::exit::until_interrupted;
use caravan_cli::reach::{Reach, Target};
use caravan_cli::{block_on, output};
use caravan_protocol::FleetKey;

use self::server::Server;
use self::watch::Poller;

/// The commands that this crate adds to the host tool.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the fleet on a live page: a map, links, risks, transfers and files
    Dashboard {
        /// Print the page's links as JSON
        #[arg(long)]
        json: bool,
        /// Where the page is shown.
        #[command(flatten)]
        showing: Showing,
        /// The agent to ask.
        #[command(flatten)]
        reach: Reach,
    },
}

/// The flags that say where the page is shown.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Showing {
    /// The page's port on 127.0.0.1 [default: a free one]
    #[arg(long)]
    port: Option<u16>,
    /// Also serve the page, unencrypted, at this machine's address on a phone's network, and print a QR code for it
    #[arg(long, value_name = "IP[:PORT]", value_parser = phone::parse_address)]
    phone: Option<SocketAddr>,
    /// Only print the link; don't open a browser
    #[arg(long)]
    no_open: bool,
}

/// Runs one.
pub fn run(command: Command, out: &mut dyn Write) -> anyhow::Result<()> {
    let Command::Dashboard { json, showing, reach } = command;
    block_on(until_interrupted(async {
        let Target { address, key, .. } = reach.target().await?;
        serve(address, key, showing, json, out).await
    }))
}

/// Prints the link to a page of the fleet that the agent at `address` belongs to, and serves that
/// page until it is dropped.
pub async fn serve(
    address: String,
    key: FleetKey,
    showing: Showing,
    json: bool,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let here = SocketAddr::from((Ipv4Addr::LOCALHOST, showing.port.unwrap_or(0)));
    let local = Server::bind(here).await;
    let local = local.with_context(|| format!("can't listen on {here}; choose another --port"))?;
    let phone = match showing.phone {
        Some(address) => Some(Server::bind(address).await.with_context(|| {
            format!("can't listen on {address}; --phone takes an address that this machine has")
        })?),
        None => None,
    };
    let (watch, polling) = Poller::start(address, key).await?;

    let phone_link = phone.as_ref().map(Server::link);
    if json {
        output::json(out, &serde_json::json!({ "url": local.link(), "phone_url": phone_link }))?;
    } else {
        writeln!(out, "The dashboard is at {}", local.link())?;
        writeln!(out, "The link works until you stop it with Ctrl-C, for anyone who has it.")?;
        if let Some(link) = phone_link {
            phone::invite(link, out)?;
        }
    }
    out.flush()?;
    if phone.is_some() {
        log::warn!(
            "the phone's page is not encrypted: use a cable or a hotspot with a password, never the rovers' ad-hoc network"
        );
    }

    let opening = async {
        if !showing.no_open
            && let Err(error) = browser::open(local.link()).await
        {
            log::warn!("can't open a browser, so open the link yourself: {error:#}");
        }
    };
    let for_phone = async {
        if let Some(phone) = &phone {
            phone.run(&watch).await;
        }
    };
    tokio::join!(polling, local.run(&watch), for_phone, opening);
    Ok(())
}
