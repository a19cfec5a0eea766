//! The changes that requests make to branches and reservations. Each goes to the state file too.
//! The fabric hears of a branch only when its connection is [programmed](Switch::program).

use std::borrow::Cow;

use gsmp::Endpoint;

use super::{Reservation, Switch, Terms, Treatment};
use crate::Fabric;
use crate::state::Record;

impl<F: Fabric> Switch<F> {
    /// Makes a branch, or gives new terms to one that has `treatment`.
    #[inline]
    pub(crate) fn set_branch(
        &mut self,
        input: &Endpoint,
        output: &Endpoint,
        treatment: Treatment,
        terms: Option<Box<Terms>>,
    ) {
        self.store(|| Record::Branch {
            input: input.into(),
            output: output.into(),
            is_bidirectional: treatment.is_bidirectional,
            terms: terms.as_deref().map(Cow::Borrowed),
        });
        let contract = self.sign(terms, output.port, treatment.contract);
        self.connections.add(input, output, Treatment { contract, ..treatment });
    }

    /// Removes a branch, and its connection if it was the last.
    pub(crate) fn remove_branch(&mut self, input: &Endpoint, output: &Endpoint) {
        self.store(|| Record::NoBranch { input: input.into(), output: output.into() });
        self.connections.remove_branch(input, output);
    }

    pub(crate) fn remove_connection(&mut self, input: &Endpoint) {
        self.store(|| Record::NoConnection(input.into()));
        self.connections.remove(input);
    }

    /// Makes a reservation whose ID is free, or with `None` removes one.
    pub(crate) fn set_reservation(&mut self, partition: u8, id: u32, new: Option<Reservation>) {
        self.store(|| Record::Reservation {
            partition,
            id,
            reserved: new.as_ref().map(Into::into),
        });
        match new {
            Some(reservation) => self.reservations.insert(partition, id, reservation),
            None => self.reservations.remove(partition, id),
        }
    }
}
