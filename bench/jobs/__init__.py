"""Every job, in the order of the tables."""

from bench.job import Job
from bench.jobs.comics import Comics
from bench.jobs.far import Far
from bench.jobs.kernel import FORMATS, Kernel
from bench.jobs.library import Hits, Million
from bench.jobs.member import Member
from bench.jobs.rewrites import Rewrites
from bench.jobs.scale import FewDescriptors, LongStream, ManyArchives, ManyMembers
from bench.jobs.training import Training

JOBS: list[Job] = [
    *map(Kernel, FORMATS), Far(), Member(), Comics(), Training(), Rewrites(), Hits(), Million(),
    FewDescriptors(), ManyMembers(), LongStream(), ManyArchives(),
]
