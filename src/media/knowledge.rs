//! All that the signalling and the user have told, which the streams are held against.

use std::hash::{Hash, Hasher};
use std::net::{IpAddr, SocketAddr};

use super::keys::{Hop, Keys, Known};
use super::mark::Mark;
use super::recent::Recent;
use super::rtp::Kind;
use super::sdp::{Descriptions, Line};
use super::search::{Budget, Search};
use super::talkers::{Announcement, Talkers};
use crate::Uri;
use crate::inspect::Inspector;

/// The packets of one source between two ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) ssrc: u32,
    pub(super) from: SocketAddr,
    pub(super) to: SocketAddr,
    pub(super) kind: Kind,
}

/// Each packet is looked up by its route, and few long writes hash faster than many short ones.
impl Hash for Route {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let ports = u32::from(self.from.port()) << 16 | u32::from(self.to.port());
        state.write_u64(u64::from(self.ssrc) << 32 | u64::from(ports));
        for address in [self.from.ip(), self.to.ip()] {
            match address {
                IpAddr::V4(address) => state.write_u32(address.into()),
                IpAddr::V6(address) => state.write_u128(address.into()),
            }
        }
    }
}

pub(super) struct Knowledge<'a> {
    pub(super) inspector: &'a Inspector<'a>,
    pub(super) keys: Keys,
    pub(super) talkers: Talkers,
    pub(super) descriptions: Descriptions,
    /// The addresses to which authentic packets went.
    pub(super) listeners: Recent<SocketAddr, (), 8192>,
    budget: Budget,
}

impl<'a> Knowledge<'a> {
    pub(super) fn new(inspector: &'a Inspector<'a>) -> Self {
        Self {
            inspector,
            keys: Keys::default(),
            talkers: Talkers::default(),
            descriptions: Descriptions::default(),
            listeners: Recent::default(),
            budget: Budget::full(),
        }
    }

    pub(super) fn earn(&self) {
        self.budget.earn();
    }

    /// The floor message for a talk burst that begins at `start`.
    pub(super) fn announced(&self, route: Route, start: Mark) -> Option<&Announcement> {
        let announced = self.talkers.announced(route.ssrc, route.to.ip(), start);
        announced.filter(|_| route.kind == Kind::Media)
    }

    /// Tries whom the floor control names, then the radio's own user, whose speech it does not
    /// announce, and then everybody.
    pub(super) fn search(
        &self,
        route: Route,
        start: Mark,
    ) -> Search<'_, impl Iterator<Item = &Uri> + Clone> {
        let announced = self.announced(route, start).map(|it| &it.talker);
        let own = self
            .keys
            .radio(route.from.ip())
            .and_then(|it| it.user.as_ref());
        let likely = announced.into_iter().chain(own);
        Search {
            names: likely
                .chain(self.talkers.names())
                .chain(self.inspector.names()),
            budget: &self.budget,
        }
    }

    /// The receiver's description, which is the one that maps payload types, or else the sender's.
    pub(super) fn line(&self, route: Route) -> Option<&Line> {
        (self.descriptions.line(route.to)).or_else(|| self.descriptions.line(route.from))
    }

    /// Whether media is known to go to or come from these addresses.
    pub(super) fn expects(&self, route: Route) -> bool {
        self.line(route).is_some() || self.listeners.get(&route.to).is_some()
    }

    /// Who sends on `route` in a private call: 0 for the PCK's initiator, 1 for its responder.
    ///
    /// Media that goes between the same two hosts as the PCK did leaves no doubt. Otherwise the
    /// description beside the PCK gives the initiator's address, or that of a relay on its side.
    /// Behind a NAT, one host in common has to do.
    pub(super) fn side(&self, route: Route, pck: &Known) -> Option<usize> {
        let by_hosts = |least: u8| {
            let shares = |from, to| {
                let shared = |hop: &Hop| u8::from(hop.from == from) + u8::from(hop.to == to);
                pck.hops.iter().any(|hop| shared(hop) >= least)
            };
            let (from, to) = (route.from.ip(), route.to.ip());
            let (along, against) = (shares(from, to), shares(to, from));
            (along != against).then_some(usize::from(against))
        };
        let is_initiators = |address| {
            let frame = self.descriptions.line(address).map(|line| line.frame);
            frame.is_some() && pck.hops.iter().any(|hop| hop.frame == frame)
        };
        let by_description = || [route.from, route.to].into_iter().position(is_initiators);
        by_hosts(2).or_else(by_description).or_else(|| by_hosts(1))
    }
}
