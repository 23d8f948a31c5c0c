//! Keeps each shared file's replicas where it is read.
//!
//! The catalog says which rovers are a file's replicas, and the mover sees to the copies. This
//! module only changes that list. Whatever happens to a shared file, it looks the file up with a
//! `query`, and acts on the answer:
//!
//! 1. `limits` keeps the number of replicas between MIN and MAX, whatever the method.
//! 2. `accounts` counts the use. When a period ends, [`caravan_policy::replicas`] names a step.
//! 3. A replica that is to go first gathers `consent` from those that stay.
//!
//! Nothing is sent or written unless a file is used, or has too many or too few replicas.

mod accounts;
mod consent;
mod file_view;
mod limits;

use crate::effects::Effects;
use std::time::Duration;

use caravan_policy::replicas::{Step, Usage};
use serde::{Deserialize, Serialize};

use self::accounts::Accounts;
use self::consent::Consents;
use self::file_view::FileView;
use self::limits::Sweep;
use crate::catalog::{Changes, Request};
use crate::replicas::{Answer, Cause, Change, Event, Message, Note, Query};
use crate::view::RoverView;
use crate::{Action, Name, Purpose, RoverId, wire};

/// How long our method waits for consent. The published one waits a whole period.
const PATIENCE: Duration = Duration::from_secs(3);
/// The unit of [`Message::Used`].
const PER_COPY: f64 = 1000.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Replicator {
    accounts: Accounts,
    consents: Consents,
    sweep: Sweep,
}

impl Replicator {
    /// Periods end only here. Rovers beat out of step, so two seldom decide at once.
    pub fn tick(&mut self, view: RoverView<'_>, out: &mut Effects) {
        for name in self.consents.take_expired(view.now) {
            self.accounts.on_refused(&name);
        }
        out.extend(self.accounts.due(view.now).map(|name| look(name.clone(), Cause::Period)));
        out.extend(self.sweep.next(view).map(ask));
    }

    pub fn on_event(&self, Event::Read(name): Event, out: &mut Effects) {
        out.push(look(name, Cause::Read));
    }

    pub fn on_changed(&self, changes: &Changes, out: &mut Effects) {
        let shared = changes.stripes.iter().filter(|stripe| {
            !stripe.dead && stripe.pin.as_ref().is_some_and(|pin| pin.purpose == Purpose::Replicas)
        });
        let mut bundles = Vec::from_iter(shared.map(|stripe| stripe.id.bundle));
        bundles.dedup();
        out.extend(bundles.into_iter().map(|bundle| ask(Query::Bundle(bundle))));
    }

    pub fn on_message(
        &mut self,
        view: RoverView<'_>,
        from: RoverId,
        message: Message,
        out: &mut Effects,
    ) {
        match message {
            Message::Used(name, amount) => out.push(look(name, Cause::Used(from, amount))),
            Message::Leaving(name, round) => out.push(look(name, Cause::Leaving(from, round))),
            Message::Consent(name, round) if self.consents.on_consent(&name, from, round) => {
                out.push(change(name, Change::Drop(view.me)))
            }
            Message::Consent(..) => {}
            Message::TakeOver(_) if view.is_drained => {}
            Message::TakeOver(name) => out.push(change(name, Change::Move { from, to: view.me })),
        }
    }

    pub fn on_answer(&mut self, view: RoverView<'_>, answer: Answer, out: &mut Effects) {
        match answer {
            Answer::Shared(file, cause) => self.on_file(&FileView::new(view, file), cause, out),
            Answer::NotShared(name) => self.accounts.close(&name),
            Answer::Page(files, next) => {
                self.sweep.on_page(next);
                for file in files {
                    self.on_file(&FileView::new(view, file), Cause::Sweep, out);
                }
            }
            Answer::Changed(name, change, is_made) => {
                if change == Change::Drop(view.me) {
                    self.consents.end(&name);
                }
                out.extend(is_made.then(|| note(Note::Changed(name, change))));
            }
        }
    }

    fn on_file(&mut self, seen: &FileView<'_>, cause: Cause, out: &mut Effects) {
        let name = &seen.file.name;
        let usage = match cause {
            Cause::Leaving(asker, round) => {
                let consents = seen.is_replica() && self.consents.may_stay(seen, asker);
                let consent = Message::Consent(name.clone(), round);
                return out.extend(send(seen.view, asker, consent).filter(|_| consents));
            }
            Cause::NoRoom => return limits::give_way(seen, out),
            Cause::Read => Some(Usage::Read),
            Cause::Used(rover, amount) => {
                Some(Usage::Reported(rover, f64::from(amount) / PER_COPY))
            }
            Cause::News | Cause::Period | Cause::Sweep => None,
        };
        self.accounts.enter(seen, cause, usage);
        // In the published method, a read is counted by the replica that serves it.
        if cause == Cause::Read && seen.method().is_published() && !seen.is_replica() {
            let used = Message::Used(name.clone(), PER_COPY as u32);
            out.extend(seen.nearest().and_then(|nearest| send(seen.view, nearest, used)));
        }
        let wish = if cause == Cause::Period { self.accounts.scan(seen, out) } else { None };
        if !self.keep_limits(seen, out) {
            wish.into_iter().for_each(|step| self.take(seen, step, out));
        }
    }

    fn take(&mut self, seen: &FileView<'_>, step: Step<RoverId>, out: &mut Effects) {
        let (view, name) = (seen.view, seen.file.name.clone());
        match step {
            Step::Join if seen.can_take(view.me) => out.push(change(name, Change::Add(view.me))),
            Step::Join => {}
            Step::Add(rover) => out.push(change(name, Change::Add(rover))),
            Step::Leave => {
                let period_end = self.accounts.period_end(&name);
                let published = period_end.filter(|_| seen.method().is_published());
                let needed = seen.method().consents(seen.file.limits.min().into());
                self.consents.begin(seen, needed, published.unwrap_or(view.now + PATIENCE), out);
            }
            Step::Move(rover) => out.extend(send(view, rover, Message::TakeOver(name))),
            Step::Report(amount) => {
                let used = Message::Used(name, (amount * PER_COPY).round() as u32);
                out.extend(seen.others_near().filter_map(|rover| send(view, rover, used.clone())));
            }
        }
    }
}

fn ask(query: Query) -> Action {
    Action::Ask(Request::Replicas(query))
}

fn look(name: Name, cause: Cause) -> Action {
    ask(Query::File(name, cause))
}

fn change(name: Name, change: Change) -> Action {
    ask(Query::Change(name, change))
}

fn note(note: Note) -> Action {
    Action::Note(crate::Note::Replicas(note))
}

fn send(view: RoverView<'_>, to: RoverId, message: Message) -> Option<Action> {
    Some(Action::Send(view.neighbours.connection(to)?, wire::Message::Replicas(message)))
}
