//! One policy's order of the jobs, kept for the fluid model.
//!
//! Jobs that share the CPU form a group with one clock, so serving them all is one addition. The
//! round-robin side of a mix is one more clock, the background, that serves every job. A member's
//! key is the sum of the two clocks at which it ends, so its place in its group never changes.
//! A second on either clock is as many seconds of service as the job's share.

use std::collections::{BTreeMap, BTreeSet};

use ordered_float::OrderedFloat;
use slab::Slab;

use crate::policy::{Drift, Place, Priority, Queue};

type Key = OrderedFloat<f64>;

pub(super) struct Group {
    pub priority: Priority,
    pub clock_s: f64,
    members: BTreeSet<(Key, usize)>,
    /// Members that may never have been served.
    pub newcomers: Vec<usize>,
    lot: u64,
    /// Of all its members together, and of the one whose priority it has.
    pub shares: f64,
    pub own_share: f64,
}

impl Group {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn jobs(&self) -> impl Iterator<Item = usize> {
        self.members.iter().map(|&(_, job)| job)
    }

    pub fn place(&self) -> Place {
        self.priority.place(self.lot, 0)
    }

    /// The background at which a member ends if the group gets no more service.
    pub fn due_s(&self) -> f64 {
        self.members.first().map_or(f64::INFINITY, |(key, _)| **key - self.clock_s)
    }
}

#[derive(Clone, Copy)]
struct Member {
    group: usize,
    /// Its service from this policy, less that of its group's clock.
    base_s: f64,
    /// Its size plus the service of the background when it was admitted.
    need_s: f64,
    lot: u64,
    weight: f64,
    /// Its weight, unless its policy lets it rise by another.
    share: f64,
}

impl Member {
    fn key(&self) -> Key {
        ((self.need_s - self.base_s) / self.share).into()
    }
}

pub(super) struct Ladder {
    pub groups: Slab<Group>,
    members: Vec<Option<Member>>,
    /// The groups that are not being served, by priority and by `due_s`.
    order: BTreeSet<(Place, usize)>,
    dues: Option<BTreeSet<(Key, usize)>>,
    /// The jobs that wait to be admitted, and their order. Ties are as in the slicer's line.
    outside: BTreeMap<usize, (Priority, Place)>,
    outside_order: BTreeSet<(Place, usize)>,
    turn: u64,
    /// What this policy had given each job at its end, and has given all jobs together.
    final_services_s: Vec<f64>,
    pub served_s: f64,
    pub cpus: usize,
    pub now_s: f64,
}

impl Ladder {
    pub fn new(jobs: usize, cpus: usize, has_background: bool) -> Self {
        let (members, dues) = (vec![None; jobs], has_background.then(BTreeSet::new));
        Self {
            groups: Slab::new(),
            members,
            order: BTreeSet::new(),
            dues,
            outside: BTreeMap::new(),
            outside_order: BTreeSet::new(),
            turn: 0,
            final_services_s: vec![0.0; jobs],
            served_s: 0.0,
            cpus,
            now_s: 0.0,
        }
    }

    /// The job stands nowhere until `set` is called, and no clock serves it until it is admitted.
    pub fn insert(&mut self, job: usize, lot: u64, weight: f64, size_s: f64) {
        self.members[job] = Some(Member {
            group: usize::MAX,
            base_s: 0.0,
            need_s: size_s,
            lot,
            weight,
            share: weight,
        });
    }

    /// From now on `set` only notes the job's priority.
    pub fn keep_outside(&mut self, job: usize) {
        self.outside.insert(job, (Priority::last(), Priority::last().place(0, 0)));
        self.set(job, Priority::last());
    }

    /// With the place that it would have as a group.
    pub fn first_outside(&self) -> Option<(Place, usize)> {
        let &(_, job) = self.outside_order.first()?;
        Some((self.outside[&job].0.place(self.members[job]?.lot, 0), job))
    }

    /// Whether a job at this place would get a CPU, or a share of one.
    pub fn would_serve(&self, place: Place) -> bool {
        let ahead = self.order.iter().take_while(|(other, _)| *other < place).take(self.cpus);
        ahead.map(|&(_, group)| self.groups[group].len()).sum::<usize>() < self.cpus
    }

    pub fn admit(&mut self, job: usize, background_s: f64) {
        let Some(member) = &mut self.members[job] else { return };
        member.need_s += member.weight * background_s;
        if let Some((priority, place)) = self.outside.remove(&job) {
            self.outside_order.remove(&(place, job));
            self.set(job, priority);
        }
    }

    pub fn is_placed(&self, job: usize) -> bool {
        self.members[job].is_some_and(|member| self.groups.contains(member.group))
    }

    /// Takes out the first group, joined with all that are level with it.
    pub fn take_first(&mut self) -> Option<usize> {
        let &(place, mut group) = self.order.first()?;
        self.unlist(group);
        while let Some(&(_, other)) =
            self.order.first().filter(|next| place.rises && next.0 == place)
        {
            self.unlist(other);
            group = self.merge(group, other);
        }
        Some(group)
    }

    /// Puts a group that was taken out back in its place, or drops it if it is empty.
    pub fn list(&mut self, group: usize) {
        let it = &self.groups[group];
        if it.members.is_empty() {
            self.groups.remove(group);
            return;
        }
        self.order.insert((it.place(), group));
        if let Some(dues) = &mut self.dues {
            dues.insert((it.due_s().into(), group));
        }
    }

    pub fn unlist(&mut self, group: usize) {
        let it = &self.groups[group];
        self.order.remove(&(it.place(), group));
        if let Some(dues) = &mut self.dues {
            dues.remove(&(it.due_s().into(), group));
        }
    }

    pub fn first_waiting(&self) -> Option<Place> {
        self.order.first().map(|&(place, _)| place)
    }

    /// The waiting group in which the background alone ends a job soonest.
    pub fn first_due(&self) -> Option<(f64, usize)> {
        self.dues.as_ref()?.first().map(|&(due_s, group)| (*due_s, group))
    }

    /// Removes the member that ends first from a group that was taken out.
    pub fn pop_due(&mut self, group: usize) -> Option<usize> {
        let (_, job) = self.groups[group].members.pop_first()?;
        self.final_services_s[job] = self.service_s(job);
        self.groups[group].shares -= self.members[job].take()?.share;
        Some(job)
    }

    /// The service that a job still needs from the two clocks together.
    pub fn left_s(&self, job: usize, background_s: f64) -> Option<f64> {
        if !self.is_placed(job) {
            return None;
        }
        let member = self.members[job]?;
        Some(member.need_s - self.service_s(job) - member.weight * background_s)
    }

    /// Moves the smaller group into the larger, so that a job moves O(log n) times.
    fn merge(&mut self, a: usize, b: usize) -> usize {
        let (large, small) =
            if self.groups[a].len() >= self.groups[b].len() { (a, b) } else { (b, a) };
        let small = self.groups.remove(small);
        let into = &mut self.groups[large];
        for job in small.jobs() {
            if let Some(member) = &mut self.members[job] {
                member.group = large;
                member.base_s += member.share * (small.clock_s - into.clock_s);
                into.members.insert((member.key(), job));
            }
        }
        into.shares += small.shares;
        into.newcomers.extend(small.newcomers);
        large
    }

    pub fn group_of(&self, job: usize) -> Option<usize> {
        self.members[job].map(|member| member.group)
    }
}

impl Queue for Ladder {
    fn set(&mut self, job: usize, priority: Priority) {
        let Some(&Some(mut member)) = self.members.get(job) else { return };
        if let Some((noted, place)) = self.outside.get_mut(&job) {
            self.turn += 1;
            self.outside_order.remove(&(*place, job));
            (*place, *noted) = (priority.place(member.lot, self.turn), priority);
            self.outside_order.insert((*place, job));
            return;
        }
        if self.is_placed(job) {
            self.unlist(member.group);
            let group = &mut self.groups[member.group];
            group.members.remove(&(member.key(), job));
            group.shares -= member.share;
            member.base_s += member.share * group.clock_s;
            self.list(member.group);
        }
        member.share = if priority.drift == Drift::Rises { priority.weight } else { member.weight };
        let (shares, own_share) = (member.share, member.share);
        let members = BTreeSet::from([(member.key(), job)]);
        let group = Group {
            priority,
            clock_s: 0.0,
            members,
            newcomers: vec![job],
            lot: member.lot,
            shares,
            own_share,
        };
        member.group = self.groups.insert(group);
        self.members[job] = Some(member);
        self.list(member.group);
    }

    fn service_s(&self, job: usize) -> f64 {
        let Some(Some(member)) = self.members.get(job) else {
            return self.final_services_s.get(job).copied().unwrap_or(0.0);
        };
        member.base_s
            + member.share * self.groups.get(member.group).map_or(0.0, |group| group.clock_s)
    }

    fn served_s(&self) -> f64 {
        self.served_s
    }

    fn weight(&self, job: usize) -> f64 {
        self.members.get(job).copied().flatten().map_or(1.0, |member| member.weight)
    }

    fn last_level(&self) -> f64 {
        let last = self.order.last().map(|it| it.0).max(self.outside_order.last().map(|it| it.0));
        last.map_or(0.0, |place| *place.level)
    }

    fn now_s(&self) -> f64 {
        self.now_s
    }

    fn cpus(&self) -> usize {
        self.cpus
    }
}
