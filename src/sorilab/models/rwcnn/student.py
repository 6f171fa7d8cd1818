"""`model=rwcnn_student`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sorilab.checkpoint import Checkpoint
from sorilab.data import Clip
from sorilab.data.batches import Target
from sorilab.errors import UserError
from sorilab.models.network.crops import Crops
from sorilab.models.network.paired_student import Moment, Student
from sorilab.models.rwcnn.model import Rwcnn, RwcnnState
from sorilab.state import from_state


@dataclass(eq=False, kw_only=True, repr=False)
class RwcnnStudent(Student, Rwcnn):
    """A teacher and a student that are RWCNNs, as in the paper."""

    def refuse_teacher(self, teacher: Checkpoint) -> None:
        if "stem" not in teacher.shared.get("shape", {}):
            cure = " Use model=network_student." * ("head" in teacher.shared)
            raise UserError(f"model.teacher={self.teacher} is not a run of an RWCNN.{cure}")

    def adopt(
        self, teacher: Checkpoint, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Mapping[Clip, Target]:
        stored = from_state(RwcnnState, teacher.shared)
        self.learnt.shape, self.learnt.weights = stored.shape, stored.weights
        return {}

    def paired_crops(self, moments: Sequence[Moment]) -> Crops:
        return self.crops(moments, {})
