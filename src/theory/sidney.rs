//! Sidney's decomposition: blocks of jobs that some best schedule on one CPU runs one after another.
//!
//! The first block is the set with the most weight per size among those that are closed under
//! dependency, and so on. A minimum cut finds all the blocks that beat a given ratio at once.

use std::collections::HashMap;

use petgraph::Direction::{Incoming, Outgoing};
use petgraph::algo::maximum_flow::dinics;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;

use super::problem::Problem;
use crate::ids::JobId;

/// Of all the networks that are cut, the nodes and edges together: a few tenths of a second.
const BUDGET: usize = 1_500_000;
/// A cut of more jobs, in a long chain, could take far longer than its size suggests.
const MOST_JOBS: usize = 3_000;
/// Capacities are whole numbers that add up to about this.
const SCALE: f64 = (1_u64 << 48) as f64;

/// In their order. `None` if finding them would take too long.
pub(super) fn blocks(problem: &Problem) -> Option<Vec<Vec<JobId>>> {
    if problem.tasks.len() > MOST_JOBS {
        return None;
    }
    let mut sets: Vec<Vec<JobId>> = vec![problem.ids().collect()];
    let (mut blocks, mut budget) = (Vec::new(), BUDGET);
    while let Some(set) = sets.pop() {
        match split(problem, &set, &mut budget)? {
            (first, rest) if first.is_empty() || rest.is_empty() => blocks.push(set),
            (first, rest) => sets.extend([rest, first]),
        }
    }
    Some(blocks)
}

/// The closed part of `set` that beats the ratio of the whole by most, and the rest.
fn split(problem: &Problem, set: &[JobId], budget: &mut usize) -> Option<(Vec<JobId>, Vec<JobId>)> {
    let tasks = || set.iter().map(|job| problem.tasks[job.0]);
    let (weight, size_s): (f64, f64) =
        (tasks().map(|it| it.weight).sum(), tasks().map(|it| it.size_s).sum());
    if set.len() == 1 || size_s == 0.0 {
        return Some((Vec::new(), Vec::new()));
    }
    let mut network = DiGraph::<(), u64>::new();
    let [source, sink] = [(); 2].map(|()| network.add_node(()));
    let nodes: HashMap<JobId, NodeIndex> =
        set.iter().map(|&job| (job, network.add_node(()))).collect();
    for (job, task) in set.iter().zip(tasks()) {
        let (node, gain) = (nodes[job], SCALE * (task.weight / weight - task.size_s / size_s));
        let (from, to) = if gain > 0.0 { (source, node) } else { (node, sink) };
        network.add_edge(from, to, gain.abs().round() as u64);
        for &parent in problem.graph.parents(*job).iter().filter_map(|parent| nodes.get(parent)) {
            network.add_edge(node, parent, 4 * SCALE as u64);
        }
    }
    *budget = budget.checked_sub(network.node_count() + network.edge_count())?;

    let (_, flows) = dinics(&network, source, sink);
    let (mut reached, mut frontier) = (vec![false; network.node_count()], vec![source]);
    while let Some(node) = frontier.pop() {
        if std::mem::replace(&mut reached[node.index()], true) {
            continue;
        }
        let forward = network
            .edges_directed(node, Outgoing)
            .filter(|it| flows[it.id().index()] < *it.weight());
        let back = network.edges_directed(node, Incoming).filter(|it| flows[it.id().index()] > 0);
        frontier.extend(forward.map(|it| it.target()).chain(back.map(|it| it.source())));
    }
    Some(set.iter().partition(|job| reached[nodes[job].index()]))
}
