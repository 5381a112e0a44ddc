// A Gazebo 11 world plugin that steps the physics only when its client asks.
//
// The client starts gzserver with one end of a socket pair, sends a Request and waits for the
// four numbers of the state. coco_ros/sim/gazebo/classic.py is the other end.

#include <sys/socket.h>

#include <array>
#include <cstdlib>
#include <sstream>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/Joint.hh>
#include <gazebo/physics/Model.hh>
#include <gazebo/physics/World.hh>

namespace coco_ros {

constexpr int kJoints = 2;
constexpr double kTick = 0.001;  // seconds in one step of the world
using State = std::array<double, 2 * kJoints>;  // positions, then velocities

struct Request {
  double steps;  // zero asks for a reset to `state` and `walls`
  std::array<double, kJoints> forces;
  State state;
  std::array<double, 2> walls;  // how far the tip has pressed the left and the right wall in
};

// A static model that is carried along its path, and then on at its velocity.
struct Mover {
  struct Knot {
    double time;
    ignition::math::Vector3d shift;
  };

  // `words` are the model's name, the velocity's x and y, and the time, x and y of each knot.
  Mover(const gazebo::physics::WorldPtr &world, std::istringstream words) {
    std::string name;
    words >> name >> velocity.X() >> velocity.Y();
    model = world->ModelByName(name);
    for (Knot knot; words >> knot.time >> knot.shift.X() >> knot.shift.Y();) knots.push_back(knot);
  }

  void Place(double time) const {
    auto shift = knots.back().shift + velocity * (time - knots.back().time);
    for (size_t i = knots.size() - 1; i > 0 && time < knots[i].time; --i) {
      const Knot &from = knots[i - 1], &to = knots[i];
      shift = from.shift + (to.shift - from.shift) * ((time - from.time) / (to.time - from.time));
    }
    model->SetWorldPose({shift, {}});
  }

  gazebo::physics::ModelPtr model;
  ignition::math::Vector3d velocity;
  std::vector<Knot> knots;
};

class Lockstep : public gazebo::WorldPlugin {
 public:
  void Load(gazebo::physics::WorldPtr world, sdf::ElementPtr settings) override {
    world_ = world;
    socket_ = settings->Get<int>("socket");
    auto model = world->ModelByName(settings->Get<std::string>("model_name"));
    auto name = settings->GetElement("joint_name");
    for (auto &joint : joints_) {
      joint = model && name ? model->GetJoint(name->Get<std::string>()) : nullptr;
      if (!joint) {
        std::cerr << "lockstep: the world lacks the model or one of its joints" << std::endl;
        std::_Exit(EXIT_FAILURE);
      }
      name = name->GetNextElement("joint_name");
    }
    auto mover = settings->HasElement("mover") ? settings->GetElement("mover") : nullptr;
    for (; mover; mover = mover->GetNextElement("mover")) {
      movers_.emplace_back(world, std::istringstream(mover->Get<std::string>()));
    }
    update_ = gazebo::event::Events::ConnectWorldUpdateBegin([this](auto &) { BeforeStep(); });
    // The client owns the clock, and would wait in vain on a world paused from the window.
    pause_ = gazebo::event::Events::ConnectPause([this](bool paused) {
      if (paused) world_->SetPaused(false);
    });
  }

 private:
  void BeforeStep() {
    while (request_.steps < 1) {
      Exchange();
      if (request_.steps < 1) Reset();
    }
    // Gazebo clears forces after every step.
    for (int i = 0; i < kJoints; ++i) joints_[i]->SetForce(0, request_.forces[i]);
    for (const auto &mover : movers_) mover.Place(ticks_ * kTick);
    request_.steps -= 1;
    ticks_ += 1;
  }

  // Reports the state and waits for the next request. The server never outlives its client.
  void Exchange() {
    State state;
    for (int i = 0; i < kJoints; ++i) {
      state[i] = joints_[i]->Position(0);
      state[kJoints + i] = joints_[i]->GetVelocity(0);
    }
    if (TEMP_FAILURE_RETRY(send(socket_, &state, sizeof state, MSG_NOSIGNAL)) != sizeof state ||
        TEMP_FAILURE_RETRY(recv(socket_, &request_, sizeof request_, 0)) != sizeof request_) {
      std::_Exit(EXIT_SUCCESS);
    }
  }

  void Reset() {
    world_->ResetEntities(gazebo::physics::Base::BASE);
    ticks_ = 0;
    const std::array<const char *, 2> names{"left_wall", "right_wall"};
    for (size_t i = 0; i < names.size(); ++i) {
      if (auto wall = world_->ModelByName(names[i])) {
        wall->GetJoint("spring")->SetPosition(0, request_.walls[i]);
      }
    }
    // A joint's velocity is set relative to its parent's, so the order is from the root out.
    for (int i = 0; i < kJoints; ++i) joints_[i]->SetPosition(0, request_.state[i]);
    for (int i = 0; i < kJoints; ++i) joints_[i]->SetVelocity(0, request_.state[kJoints + i]);
  }

  gazebo::physics::WorldPtr world_;
  gazebo::event::ConnectionPtr update_, pause_;
  std::array<gazebo::physics::JointPtr, kJoints> joints_;
  std::vector<Mover> movers_;
  Request request_{};
  long ticks_ = 0;  // since the last reset
  int socket_ = -1;
};

GZ_REGISTER_WORLD_PLUGIN(Lockstep)

}  // namespace coco_ros
