"""What `mdcore_flows` may use of the engine, besides the public API.

These names are not public, and change with the flows. They load on first use.
"""

from typing import TYPE_CHECKING

from mdcore.lazy_imports import import_large, load_on_first_use

if TYPE_CHECKING:
    from mdcore import second_process
    from mdcore.data.columns import (
        Column,
        Table,
        blanked,
        declared_gaps,
        find_gaps,
        parse_columns,
        read_table,
        require_few_columns,
        with_known_roles,
    )
    from mdcore.data.dataset import Dataset
    from mdcore.data.expressions import Expression
    from mdcore.data.frequencies import one_row_a_unit
    from mdcore.data.partitioning import Partitioning, Together, plan_partitions, random_partition
    from mdcore.data.partitions import FramePartitions, Partition, Partitions
    from mdcore.data.sampling import draw_sample
    from mdcore.display import renderer, sentences, structure_words, text, vega
    from mdcore.display.html import environment
    from mdcore.display.sentences import number, share
    from mdcore.display.study_charts import findings_table
    from mdcore.display.vega import BLUE, Chart, field
    from mdcore.errors import nearest_hint, require_columns
    from mdcore.estimation.baselines import baselines_of
    from mdcore.estimation.loglinear_model import FitTest
    from mdcore.events import EventLog, listed
    from mdcore.expression_size import within_limits
    from mdcore.goodness_of_fit.normality import normality_of
    from mdcore.imputation.arrangement import Arranged, arrange
    from mdcore.imputation.column_models import is_tailored
    from mdcore.imputation.dispatch import rows_to_keep_together, table_count
    from mdcore.imputation.filling import AlsoBestValues, Filler, prepare_filler, without_values
    from mdcore.imputation.method_choice import Choice, Trial
    from mdcore.imputation.pipeline import new_seed
    from mdcore.imputation.request import Spread
    from mdcore.imputation.result import (
        Fills,
        ImputedColumn,
        WithBestValues,
        renumbered,
        with_cells,
    )
    from mdcore.imputation.rules import tallies
    from mdcore.imputation.rules.system import Background, Tallies
    from mdcore.imputation.selection.choice import choose_method
    from mdcore.numeric.arrays import Bools, Ints, united
    from mdcore.numeric.threads import usable_cores
    from mdcore.options import Names, OneOrMore, Options, Role, parse_options
    from mdcore.pooling.analysis import check_analysis, pool_completed
    from mdcore.pooling.versions import Completed, Part
    from mdcore.profiling.counts import Counts, PatternCounts
    from mdcore.profiling.merged_profile import profile_dataset
    from mdcore.profiling.patterns import Pattern
    from mdcore.profiling.summary import ColumnProfile, profile_table
    from mdcore.simulation.study_options import StudyOptions
    from mdcore.structure import findings, rule_forms
    from mdcore.structure.cells import with_columns
    from mdcore.structure.discovery import find_structure
    from mdcore.structure.findings import PRIVATE, Structure
    from mdcore.structure.learning.name_hints import names_a_date_part
    from mdcore.structure.rule_forms import Cells, Dependency, RowForm, Verdicts, as_numbers
    from mdcore.structure.rule_text import derivation
    from mdcore.upkeep import rule_keeping
    from mdcore.upkeep.closed_gaps import beside_new_values
    from mdcore.upkeep.cohorts import LEAST_COVERAGE, Cohort, expected_coverage
    from mdcore.upkeep.job_fitting import fit_job_model, model_filler
    from mdcore.upkeep.job_model import JobModel, Kinship
    from mdcore.upkeep.surprises import drifted_columns, unseen_levels
    from mdcore.watching import tallying
    from mdcore.watching.earlier_looks import Look
    from mdcore.watching.guesses import calendar_time, likely_segments, likely_time
    from mdcore.watching.incidents import Finding
    from mdcore.watching.period_counts import count_periods
    from mdcore.watching.periods import FEWEST_BEFORE, Every
    from mdcore.watching.tallying import Grouping, Tally
    from mdcore.watching.watch import Periods, find_incidents
else:
    __getattr__ = load_on_first_use(__name__, __file__)
