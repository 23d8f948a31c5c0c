//! The discrete-event queue. Tasks due at the same time come in the order that they were added.

use std::collections::BTreeMap;

use caravan_policy::units::Time;

pub(super) struct EventQueue<T> {
    tasks: BTreeMap<(Time, u64), Box<T>>,
    added: u64,
}

impl<T> Default for EventQueue<T> {
    fn default() -> Self {
        Self { tasks: BTreeMap::new(), added: 0 }
    }
}

impl<T> EventQueue<T> {
    pub fn push(&mut self, due: Time, task: T) {
        self.added += 1;
        self.tasks.insert((due, self.added), Box::new(task));
    }

    /// The next task, unless it is due after `until`.
    pub fn pop(&mut self, until: Time) -> Option<(Time, T)> {
        let first = self.tasks.first_entry().filter(|first| first.key().0 <= until)?;
        Some((first.key().0, *first.remove()))
    }
}
