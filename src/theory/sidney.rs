//! Sidney's decomposition: blocks of jobs that some best schedule on one CPU runs one after another.
//!
//! The first block is the set with the most weight per size among those that are closed under
//! dependency, and so on. A minimum cut finds all the blocks that beat a given ratio at once.
//!
//! Blocks that tie stay apart. Merged, they would give a weaker bound, and identical chains would be
//! run step by step side by side.

use std::collections::{BTreeMap, HashMap};

use petgraph::Direction::{Incoming, Outgoing};
use petgraph::algo::kosaraju_scc;
use petgraph::algo::maximum_flow::dinics;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use super::problem::Problem;
use crate::ids::JobId;

/// The limit on nodes plus edges over all networks that are cut: a few tenths of a second.
const BUDGET: usize = 1_500_000;
/// The limit on connected jobs. In a long chain, a cut can take far longer than its size suggests.
const MAX_JOBS: usize = 3_000;
/// Capacities are whole numbers that add up to about this.
const SCALE: f64 = (1_u64 << 48) as f64;
/// A flow below this is only rounding.
const MIN_FLOW: u64 = 1 << 14;

enum Split {
    /// The closed part of the set that beats the ratio of the whole by most, and the rest.
    Uneven(Vec<JobId>, Vec<JobId>),
    /// No part beats the whole. These are its blocks, parents first, which all have its ratio.
    Tied(Vec<Vec<JobId>>),
}

/// The blocks, in the order in which to run them. `None` if finding them would take too long.
pub(super) fn blocks(problem: &Problem) -> Option<Vec<Vec<JobId>>> {
    let mut budget = BUDGET;
    let mut blocks: Vec<(f64, Vec<JobId>)> = Vec::new();
    for component in components(problem) {
        if component.len() > MAX_JOBS {
            return None;
        }
        let mut sets = vec![component];
        // Rounding must not sort a block before an earlier one of its component.
        let mut cost_s = 0.0_f64;
        while let Some(set) = sets.pop() {
            match split(problem, &set, &mut budget)? {
                Split::Uneven(first, rest) => sets.extend([rest, first]),
                Split::Tied(tied) => {
                    let (weight, size_s) = totals(problem, &set);
                    cost_s = cost_s.max(size_s / weight);
                    blocks.extend(tied.into_iter().map(|block| (cost_s, block)));
                }
            }
        }
    }
    blocks.sort_by(|a, b| a.0.total_cmp(&b.0));
    Some(blocks.into_iter().map(|(_, block)| block).collect())
}

/// The sets of jobs that dependencies connect. Each can be decomposed by itself.
fn components(problem: &Problem) -> Vec<Vec<JobId>> {
    let mut sets = UnionFind::new(problem.tasks.len());
    for job in problem.ids() {
        for parent in problem.graph.parents(job) {
            sets.union(job.0, parent.0);
        }
    }
    let mut components: BTreeMap<usize, Vec<JobId>> = BTreeMap::new();
    for job in problem.ids() {
        components.entry(sets.find_mut(job.0)).or_default().push(job);
    }
    components.into_values().collect()
}

/// The weight and the size of `set`.
fn totals(problem: &Problem, set: &[JobId]) -> (f64, f64) {
    let tasks = || set.iter().map(|job| problem.tasks[job.0]);
    (tasks().map(|task| task.weight).sum(), tasks().map(|task| task.size_s).sum())
}

fn split(problem: &Problem, set: &[JobId], budget: &mut usize) -> Option<Split> {
    let (weight, size_s) = totals(problem, set);
    if set.len() == 1 || size_s == 0.0 {
        return Some(Split::Tied(vec![set.to_vec()]));
    }
    let mut network = DiGraph::<(), u64>::new();
    let source = network.add_node(());
    let sink = network.add_node(());
    let nodes: HashMap<JobId, NodeIndex> =
        set.iter().map(|&job| (job, network.add_node(()))).collect();
    for job in set {
        let task = problem.tasks[job.0];
        let node = nodes[job];
        let gain = SCALE * (task.weight / weight - task.size_s / size_s);
        let (from, to) = if gain > 0.0 { (source, node) } else { (node, sink) };
        network.add_edge(from, to, gain.abs().round() as u64);
        for &parent in problem.graph.parents(*job).iter().filter_map(|parent| nodes.get(parent)) {
            network.add_edge(node, parent, 4 * SCALE as u64);
        }
    }
    *budget = budget.checked_sub(network.node_count() + network.edge_count())?;

    let (_, flows) = dinics(&network, source, sink);
    let mut reached = vec![false; network.node_count()];
    let mut frontier = vec![source];
    while let Some(node) = frontier.pop() {
        if std::mem::replace(&mut reached[node.index()], true) {
            continue;
        }
        let outgoing = network.edges_directed(node, Outgoing);
        let forward = outgoing.filter(|it| flows[it.id().index()] < *it.weight());
        let back = network.edges_directed(node, Incoming).filter(|it| flows[it.id().index()] > 0);
        frontier.extend(forward.map(|it| it.target()).chain(back.map(|it| it.source())));
    }
    let (first, rest): (Vec<JobId>, Vec<JobId>) =
        set.iter().partition(|job| reached[nodes[job].index()]);
    if !first.is_empty() && !rest.is_empty() {
        return Some(Split::Uneven(first, rest));
    }
    Some(Split::Tied(tied_blocks(&network, &flows, set)))
}

/// A closed part has the ratio of the whole set if no flow enters it from a child outside. So the
/// blocks are the strong components of what the flow leaves of the network (Picard and Queyranne).
/// The nodes of `network` are the source, the sink, and then the jobs of `set`.
fn tied_blocks(network: &DiGraph<(), u64>, flows: &[u64], set: &[JobId]) -> Vec<Vec<JobId>> {
    let mut residual = DiGraph::<JobId, ()>::new();
    let nodes: Vec<NodeIndex> = set.iter().map(|&job| residual.add_node(job)).collect();
    let job_node = |node: NodeIndex| Some(nodes[node.index().checked_sub(2)?]);
    for edge in network.edge_references() {
        if let (Some(child), Some(parent)) = (job_node(edge.source()), job_node(edge.target())) {
            residual.add_edge(child, parent, ());
            if flows[edge.id().index()] >= MIN_FLOW {
                residual.add_edge(parent, child, ());
            }
        }
    }
    let jobs = |nodes: Vec<NodeIndex>| nodes.into_iter().map(|node| residual[node]).collect();
    kosaraju_scc(&residual).into_iter().map(jobs).collect()
}
