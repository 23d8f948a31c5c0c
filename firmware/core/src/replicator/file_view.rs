//! A shared file as the catalog has it, beside who is in reach.

use caravan_policy::replicas::{Method, Prices};

use crate::RoverId;
use crate::replicas::Shared;
use crate::view::RoverView;

pub(super) struct FileView<'a> {
    pub view: RoverView<'a>,
    /// Without the replicas that have been silent for their whole grace period. Those catch up if
    /// they return, but take nobody's place meanwhile.
    pub file: Shared,
}

impl<'a> FileView<'a> {
    pub fn new(view: RoverView<'a>, mut file: Shared) -> Self {
        file.replicas.retain(|&rover| !is_lost(view, rover));
        Self { view, file }
    }

    pub fn method(&self) -> Method {
        self.view.settings.replicas.method
    }

    pub fn is_replica(&self) -> bool {
        self.file.replicas.contains(&self.view.me)
    }

    /// The other replicas that are in reach.
    pub fn others_near(&self) -> impl Iterator<Item = RoverId> {
        self.file.replicas.iter().copied().filter(|&rover| self.view.peer(rover).is_some())
    }

    /// The one of those that a read would use.
    pub fn nearest(&self) -> Option<RoverId> {
        let worths = self.others_near().map(|rover| (self.view.worth(rover).0, rover));
        worths.max_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, rover)| rover)
    }

    /// Whether `rover` could become a replica now.
    pub fn can_take(&self, rover: RoverId) -> bool {
        let Self { view, file } = self;
        let own = (rover == view.me).then_some(view.room);
        let room = own.or(view.peer(rover).map(|peer| peer.free()));
        // A rewrite arrives before the version that it replaces can go.
        room.is_some_and(|room| room / 2 > file.size)
            && !file.replicas.contains(&rover)
            && !view.is_dying(rover)
    }

    /// The last writer stands for the next. Where it or every replica is away, links count alike.
    pub fn prices(&self) -> Prices {
        let Self { view, file } = self;
        let prices = Prices::new(file.size, view.neighbours.in_reach().count());
        match (self.nearest(), view.peer(file.writer)) {
            (Some(nearest), Some(_)) => prices.over(view.worth(nearest), view.worth(file.writer)),
            _ => prices,
        }
    }
}

pub(super) fn is_lost(view: RoverView<'_>, rover: RoverId) -> bool {
    view.neighbours.silence(view.now, rover).is_some_and(|silence| silence >= view.settings.grace)
}
