//! Answers the replicator's queries.

use std::io;

use super::{Editor, Sharing, TablesMut};
use crate::Name;
use crate::replicas::{Answer, Cause, Change, Query};

/// How many names one page of a sweep covers.
const PAGE: usize = 256;

impl Query {
    pub(crate) fn serve<T: TablesMut>(
        &self,
        editor: &mut Editor<'_, T>,
    ) -> io::Result<Option<Answer>> {
        let catalog = editor.catalog();
        let look = |name: Name, cause| {
            let file = catalog.shared(&name)?;
            Ok(file.map_or(Answer::NotShared(name), |file| Answer::Shared(file, cause)))
        };
        match self {
            Self::File(name, cause) => look(name.clone(), *cause).map(Some),
            Self::Bundle(bundle) => {
                catalog.sharing(*bundle)?.map(|it| look(it.name, Cause::News)).transpose()
            }
            Self::NoRoom(bundle) => {
                let Some(Sharing { name, .. }) = catalog.sharing(*bundle)? else { return Ok(None) };
                // A replica can do without the loser of a conflict.
                let is_current = catalog.file(&name)?.is_some_and(|it| it.id.bundle == *bundle);
                is_current.then(|| look(name, Cause::NoRoom)).transpose()
            }
            Self::Page(after) => {
                let names = catalog.shared_names(after.as_ref(), PAGE)?;
                let files = names.iter().filter_map(|name| catalog.shared(name).transpose());
                let next = names.get(PAGE - 1).cloned();
                Ok(Some(Answer::Page(files.collect::<io::Result<_>>()?, next)))
            }
            Self::Change(name, change) => {
                let is_made = change.make(editor, name)?;
                Ok(Some(Answer::Changed(name.clone(), *change, is_made)))
            }
        }
    }

    /// The answer when the disk has failed.
    pub(crate) fn failure(&self) -> Option<Answer> {
        match self {
            Self::File(name, _) => Some(Answer::NotShared(name.clone())),
            Self::Bundle(_) | Self::NoRoom(_) => None,
            Self::Page(_) => Some(Answer::Page(Vec::new(), None)),
            Self::Change(name, change) => Some(Answer::Changed(name.clone(), *change, false)),
        }
    }
}

impl Change {
    /// Returns whether it still applied.
    fn make<T: TablesMut>(self, editor: &mut Editor<'_, T>, name: &Name) -> io::Result<bool> {
        let (from, to) = match self {
            Self::Add(to) => (None, Some(to)),
            Self::Drop(from) | Self::Withdraw(from) => (Some(from), None),
            Self::Move { from, to } => (Some(from), Some(to)),
        };
        let replicas = editor.catalog().replicas(name)?;
        let applies = from.is_none_or(|from| replicas.contains(&from))
            && to.is_none_or(|to| !replicas.contains(&to));
        if applies {
            // In this order, nobody ever counts both ends of a move.
            from.map_or(Ok(()), |from| editor.set_replica(name, from, false))?;
            to.map_or(Ok(()), |to| editor.set_replica(name, to, true))?;
        }
        Ok(applies)
    }
}
