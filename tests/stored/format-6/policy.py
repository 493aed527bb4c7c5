import netloop


class Linear(netloop.RoutingPolicy):
    weights: str = "weights.npz"
    step: netloop.Fraction = 0.1

    def act(self, observation, learner):
        paths = learner.layout.tables(observation).paths[0]
        return 2 * (paths[:, 7] - self.step * (paths @ learner.weights["columns"] - 0.6)) - 1
