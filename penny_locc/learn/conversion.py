from penny_locc.learn.strategy import Strategy


class Conversion(Strategy):
    def propose(self, search):
        pass
