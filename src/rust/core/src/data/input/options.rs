//! The options of a fit, and the type of a design.

/// A design, column by column.
pub type Columns<'a> = Vec<&'a [f64]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Balance {
    Overlap,
    Iptw,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Solver {
    Dwols(Balance),
    Gest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PseudoOutcome {
    Published,
    Consistent,
}

/// The distribution of a survival or censoring time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distribution {
    Weibull,
    LogNormal,
    LogLogistic,
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub solver: Solver,
    pub pseudo_outcome: PseudoOutcome,
    pub maximize: bool,
    /// Whether identical rows are merged into cells. It changes the running time and nothing else.
    pub merge: bool,
}
