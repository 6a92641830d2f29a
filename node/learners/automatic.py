from dualcast.node.learners.theorem import OnePoint as AutoOnePoint, TwoPoint as AutoTwoPoint
