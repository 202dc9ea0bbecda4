//! One policy's order of the jobs, kept for the fluid model.
//!
//! Jobs that share the CPU form a group with one clock, so serving them all is one addition. The
//! round-robin side of a mix is one more clock, the *background*, which serves every job. A
//! member's key is the sum of the two clocks at which it ends, so its place in its group is fixed.
//! One second on either clock gives a job its `share` in seconds of service.

use std::collections::{BTreeMap, BTreeSet};

use ordered_float::OrderedFloat;
use slab::Slab;

use crate::policy::{Drift, Place, Priority, Queue};

type Key = OrderedFloat<f64>;

pub(super) struct SharingGroup {
    pub priority: Priority,
    pub clock_s: f64,
    members: BTreeSet<(Key, usize)>,
    /// Members that may never have been served.
    pub unserved: Vec<usize>,
    lot: u64,
    /// The sum of the members' shares, and the share of the member whose priority the group has.
    pub shares: f64,
    pub own_share: f64,
}

impl SharingGroup {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn jobs(&self) -> impl Iterator<Item = usize> {
        self.members.iter().map(|&(_, job)| job)
    }

    pub fn place(&self) -> Place {
        self.priority.place(self.lot, 0)
    }

    /// The background clock at which the first member ends if the group gets no more service.
    pub fn due_s(&self) -> f64 {
        self.members.first().map_or(f64::INFINITY, |(key, _)| **key - self.clock_s)
    }
}

#[derive(Clone, Copy)]
struct GroupMember {
    group: usize,
    /// The job's service from this policy, minus the service that its group's clock accounts for.
    base_s: f64,
    /// The job's size, plus the service that the background accounted for at its admission.
    need_s: f64,
    lot: u64,
    weight: f64,
    /// The job's weight, or the weight of its priority if that is a rising one.
    share: f64,
}

impl GroupMember {
    fn key(&self) -> Key {
        ((self.need_s - self.base_s) / self.share).into()
    }
}

pub(super) struct FluidQueue {
    pub groups: Slab<SharingGroup>,
    members: Vec<Option<GroupMember>>,
    /// The groups that are not being served, by priority and by `due_s`.
    order: BTreeSet<(Place, usize)>,
    dues: Option<BTreeSet<(Key, usize)>>,
    /// The jobs that wait to be admitted, and their order. Ties are as in the slicer's line.
    unadmitted: BTreeMap<usize, (Priority, Place)>,
    unadmitted_order: BTreeSet<(Place, usize)>,
    turn: u64,
    /// What this policy had given each job at its end, and has given all jobs together.
    final_services_s: Vec<f64>,
    pub served_s: f64,
    pub cpus: usize,
    pub now_s: f64,
}

impl FluidQueue {
    pub fn new(jobs: usize, cpus: usize, has_background: bool) -> Self {
        Self {
            groups: Slab::new(),
            members: vec![None; jobs],
            order: BTreeSet::new(),
            dues: has_background.then(BTreeSet::new),
            unadmitted: BTreeMap::new(),
            unadmitted_order: BTreeSet::new(),
            turn: 0,
            final_services_s: vec![0.0; jobs],
            served_s: 0.0,
            cpus,
            now_s: 0.0,
        }
    }

    /// Adds a job. It is in no group until `set` is called, and is not served until it is admitted.
    pub fn insert(&mut self, job: usize, lot: u64, weight: f64, size_s: f64) {
        let group = usize::MAX;
        let member = GroupMember { group, base_s: 0.0, need_s: size_s, lot, weight, share: weight };
        self.members[job] = Some(member);
    }

    /// Marks the job as waiting for admission. Until then, `set` only records its priority.
    pub fn keep_unadmitted(&mut self, job: usize) {
        self.unadmitted.insert(job, (Priority::last(), Priority::last().place(0, 0)));
        self.set(job, Priority::last());
    }

    /// The first job that waits for admission, with the place that it would have as a group.
    pub fn first_unadmitted(&self) -> Option<(Place, usize)> {
        let &(_, job) = self.unadmitted_order.first()?;
        Some((self.unadmitted[&job].0.place(self.members[job]?.lot, 0), job))
    }

    /// Whether a job at this place would get a CPU, or a share of one.
    pub fn would_serve(&self, place: Place) -> bool {
        let ahead = self.order.iter().take_while(|(other, _)| *other < place).take(self.cpus);
        ahead.map(|&(_, group)| self.groups[group].len()).sum::<usize>() < self.cpus
    }

    pub fn admit(&mut self, job: usize, background_s: f64) {
        let Some(member) = &mut self.members[job] else { return };
        member.need_s += member.weight * background_s;
        if let Some((priority, place)) = self.unadmitted.remove(&job) {
            self.unadmitted_order.remove(&(place, job));
            self.set(job, priority);
        }
    }

    pub fn is_placed(&self, job: usize) -> bool {
        self.members[job].is_some_and(|member| self.groups.contains(member.group))
    }

    /// Dequeues the first group, merged with all rising groups at the same level.
    pub fn take_first(&mut self) -> Option<usize> {
        let &(place, mut group) = self.order.first()?;
        self.dequeue(group);
        while let Some(&(_, other)) =
            self.order.first().filter(|next| place.rises && next.0 == place)
        {
            self.dequeue(other);
            group = self.merge(group, other);
        }
        Some(group)
    }

    /// Puts a dequeued group back in its place, or drops it if it is empty.
    pub fn enqueue(&mut self, group: usize) {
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

    pub fn dequeue(&mut self, group: usize) {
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

    /// Removes the member that ends first from a dequeued group.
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
        into.unserved.extend(small.unserved);
        large
    }

    pub fn group_of(&self, job: usize) -> Option<usize> {
        self.members[job].map(|member| member.group)
    }
}

impl Queue for FluidQueue {
    fn set(&mut self, job: usize, priority: Priority) {
        let Some(&Some(mut member)) = self.members.get(job) else { return };
        if let Some((noted, place)) = self.unadmitted.get_mut(&job) {
            self.turn += 1;
            self.unadmitted_order.remove(&(*place, job));
            *place = priority.place(member.lot, self.turn);
            *noted = priority;
            self.unadmitted_order.insert((*place, job));
            return;
        }
        if self.is_placed(job) {
            self.dequeue(member.group);
            let group = &mut self.groups[member.group];
            group.members.remove(&(member.key(), job));
            group.shares -= member.share;
            member.base_s += member.share * group.clock_s;
            self.enqueue(member.group);
        }
        member.share = if priority.drift == Drift::Rises { priority.weight } else { member.weight };
        let group = SharingGroup {
            priority,
            clock_s: 0.0,
            members: BTreeSet::from([(member.key(), job)]),
            unserved: vec![job],
            lot: member.lot,
            shares: member.share,
            own_share: member.share,
        };
        member.group = self.groups.insert(group);
        self.members[job] = Some(member);
        self.enqueue(member.group);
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
        let last =
            self.order.last().map(|it| it.0).max(self.unadmitted_order.last().map(|it| it.0));
        last.map_or(0.0, |place| *place.level)
    }

    fn now_s(&self) -> f64 {
        self.now_s
    }

    fn cpus(&self) -> usize {
        self.cpus
    }
}
